"""The flag `--contrast`, which takes a varying number of words and may be repeated."""

import json
import re
from itertools import takewhile
from typing import Any

from transposable_core.cli.common import warn
from transposable_core.errors import InputError

FLAG = "--contrast"
_WITHIN = "within"
_MOST_WORDS = 3  # COLUMN LEVEL REFERENCE
_WORDS_OF_WITHIN = 3  # within COLUMN LEVEL
# A level such as -1 or -/- starts with a dash too.
_OTHER_FLAG = re.compile(r"--$|--[a-z]|-o$|-o.*=")


def pack_contrasts(arguments: list[str]) -> list[str]:
    """The command line with each contrast's words as one value, since the parser takes a fixed number of them."""
    packed = []
    rest = list(arguments)
    while rest:
        argument = rest.pop(0)
        flag, equals, first_word = argument.partition("=")
        if flag != FLAG:
            packed.append(argument)
            continue
        if equals:
            rest.insert(0, first_word)
        following = list(takewhile(lambda word: not _OTHER_FLAG.match(word), rest))
        count = _word_count(following)
        packed.append(f"{FLAG}={json.dumps(following[:count])}")
        del rest[:count]
    return packed


def read_contrast(packed: str) -> Any:
    """One packed value, as `analyze` takes it."""
    words = json.loads(packed)
    if not words:
        raise InputError(f"{FLAG} needs a column, and usually two of its levels: {FLAG} group treated control.")
    start = _start_of_within(words)
    if start is None:
        # A script may pass blanks for the levels, which then count as left out.
        words = [words[0], *filter(None, words[1:])]
        return words[0] if len(words) == 1 else tuple(words)
    held = words[start + 1 :]
    return (*words[:start], dict(zip(held[::2], held[1::2], strict=True)))


def name_contrasts(contrasts: list[Any], keys: list[str], sheet: Any) -> tuple[dict[str, Any], bool]:
    """Each single contrast by its key, and whether they were asked for as several."""
    from transposable_core.design.families import spell_out, stands_for_several
    from transposable_core.runner.fit import DEFAULT_KEY

    if len(contrasts) == 1 and not stands_for_several(contrasts[0], sheet):
        if len(keys) > 1:
            warn(f"there is one {FLAG}, so only the last --key, {keys[-1]!r}, is used.")
        return {keys[-1] if any(keys[-1:]) else DEFAULT_KEY: contrasts[0]}, False
    if keys and (len(keys) != len(contrasts) or len(set(keys)) < len(keys)):
        raise InputError(f"Give each of the {len(contrasts)} {FLAG} flags a --key of its own, or give none.")
    return spell_out(dict(zip(keys, contrasts, strict=True)) if keys else contrasts, sheet), True


def _start_of_within(words: list[str]) -> int | None:
    """Where `within COLUMN LEVEL` begins. It is looked for from the back, as a level may have that name too."""
    places = range(min(_MOST_WORDS, len(words) - _WORDS_OF_WITHIN), 0, -1)
    return next((place for place in places if words[place] == _WITHIN), None)


def _word_count(following: list[str]) -> int:
    """How many of the words after the flag are the contrast's. One more may be the data file."""
    start = _start_of_within(following)
    if start is None:
        return min(len(following), _MOST_WORDS)
    n_held = (len(following) - start - 1) // 2
    return start + 1 + 2 * n_held
