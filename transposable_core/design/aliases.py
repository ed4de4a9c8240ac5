"""Replace the columns in a formula by names of our own, so that the evaluator never sees a user's name.

formulaic evaluates a formula as Python, in which a column shares its namespace with the functions.
A column called `center` would hide a function or be taken for one, and one with backticks could hold code.
"""

from __future__ import annotations

import keyword
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.metadata.labels import column

# The middle part only keeps an alias apart from the labels that stand beside it in a coefficient's name.
_ALIAS = "_column_q7z_{position}_"
ALIAS_PATTERN = re.compile(_ALIAS.format(position=r"\d+"))

_WORD = re.compile(r"(?:[\w.]|[^\x00-\x7f\s])+")
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE]\d*)?")
_STRING = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|%in%""")
_PATSY_QUOTE = re.compile(r"""Q\(\s*(?:'([^'\\]*)'|"([^"\\]*)")\s*\)""")
_KEYWORD_ARGUMENT = re.compile(r"\s*=(?!=)")
_ENDS_ARGUMENT = re.compile(r"\s*[,)]")
_MODULES = ("np.", "contr.")


class RandomBracket(NamedTuple):
    """The two sides of `(effects|grouping)` as they were written. With `||` the effects are not correlated."""

    effects: str
    grouping: str
    are_correlated: bool


@dataclass
class Aliased:
    """A formula in which every column has been replaced.

    Attributes:
        text: The formula, for the evaluator.
        columns: The column behind each alias.
        bare: The aliases that stand as a term's factor, outside any function.
        quoted: For an alias that was written in backticks inside a function, or as `Q("name")`, that spelling.
        random: The random terms, which are taken out of `text`.
    """

    text: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    bare: set[str] = field(default_factory=set)
    quoted: dict[str, str] = field(default_factory=dict)
    random: list[RandomBracket] = field(default_factory=list)


def with_aliases(formula: str, sheet: pd.DataFrame) -> Aliased:
    """Find the columns that a formula names. One that the sheet lacks is refused."""
    return _Scanner(formula, sheet).scan()


def quote(name: str) -> str:
    """A column's name as it is written in a formula."""
    return name if name.isidentifier() else f"`{name}`"


@dataclass
class _Bracket:
    """An open bracket: the function that it calls, if any, and whether Python code stands inside.

    Attributes:
        start: Where its content starts in the formula.
        text_before: The aliased text up to it.
        bars: Where the `|` of a random term stand in the formula.
    """

    function: str | None
    is_code: bool
    start: int
    text_before: str
    bars: list[int] = field(default_factory=list)
    past_first_argument: bool = False


class _Scanner:
    """Reads a formula once from left to right. It evaluates nothing."""

    def __init__(self, formula: str, sheet: pd.DataFrame) -> None:
        self.formula = formula
        self.sheet = sheet
        self.positions = {str(name): position for position, name in enumerate(sheet.columns)}
        self.at = 0
        self.brackets: list[_Bracket] = []
        self.last_word: str | None = None
        self.found = Aliased()

    @property
    def in_code(self) -> bool:
        return bool(self.brackets) and self.brackets[-1].is_code

    def scan(self) -> Aliased:
        while self.at < len(self.formula):
            piece = self._next_piece()  # This may cut a random term from the text so far.
            self.found.text += piece
        return self.found

    def _next_piece(self) -> str:
        """Consume one name, string or mark, and give the text that stands for it."""
        before = self.last_word
        self.last_word = None
        if self.formula[self.at] == "`":
            return self._backticked()
        if match := _PATSY_QUOTE.match(self.formula, self.at):
            self.at = match.end()
            name = match[1] or match[2] or ""
            return self._alias(name, spelling=f"Q({name!r})")
        if match := _STRING.match(self.formula, self.at):
            self.at = match.end()
            return match[0]
        if match := _WORD.match(self.formula, self.at):
            self.at = match.end()
            self.last_word = match[0]
            return self._word(match[0], match.start())
        return self._mark(before)

    def _backticked(self) -> str:
        # A name may itself hold backticks, so the longest of the sheet's names decides where the quote ends.
        fitting = [name for name in self.positions if self.formula.startswith(f"`{name}`", self.at)]
        if fitting:
            name = max(fitting, key=len)
        else:
            name, closed, _ = self.formula[self.at + 1 :].partition("`")
            if not closed:
                raise InputError(f"Cannot read the design {self.formula!r}: a backtick is not closed.")
        self.at += len(name) + 2
        return self._alias(name, spelling=f"`{name}`" if self.in_code else None)

    def _word(self, word: str, start: int) -> str:
        """The text for a word: an alias if it names a column, and otherwise the word itself."""
        before = self.formula[:start].rstrip()
        if self._is_syntax(word, before):
            return word
        is_called = self.formula[self.at :].lstrip().startswith("(")
        if word in self.positions and not is_called:
            return self._alias(word)
        if word.startswith(_MODULES):
            return word
        owners = [name for name in self.positions if word.startswith(f"{name}.")]
        if owners and (is_called or self.in_code):
            # The column is asked for a method or attribute, as in age.clip(20, 60), which makes this code.
            owner = max(owners, key=len)
            return self._alias(owner, is_bare=False) + word.removeprefix(owner)
        return word if is_called else self._alias(word)

    def _is_syntax(self, word: str, before: str) -> bool:
        """Whether a word belongs to the formula's language here, even if a column has that name."""
        if _NUMBER.fullmatch(word):
            is_exponent = before.endswith(("**", "^"))
            return self.in_code or is_exponent or word in ("0", "1") or word not in self.positions
        if word.startswith(".") and word not in self.positions:
            return True
        if not self.in_code:
            return False
        if _KEYWORD_ARGUMENT.match(self.formula, self.at):
            return True
        if keyword.iskeyword(word):
            is_first_argument = before.endswith("(") and _ENDS_ARGUMENT.match(self.formula, self.at)
            return not (is_first_argument and word in self.positions)
        # What follows the column in C(group, Sum) is a coding.
        return self.brackets[-1].function == "C" and self.brackets[-1].past_first_argument

    def _mark(self, word_before: str | None) -> str:
        """Consume one character, and keep track of the open brackets."""
        mark = self.formula[self.at]
        self.at += 1
        if mark in "([{":
            is_code = self.in_code or mark == "{" or word_before is not None
            self.brackets.append(_Bracket(word_before, is_code, self.at, self.found.text))
        elif mark in ")]}" and self.brackets:
            if (closed := self.brackets.pop()).bars:
                return self._take_random_term(closed)
        elif mark == "," and self.brackets:
            self.brackets[-1].past_first_argument = True
        elif mark == "|" and self.brackets and not self.in_code:
            self.brackets[-1].bars.append(self.at - 1)
        return mark

    def _take_random_term(self, bracket: _Bracket) -> str:
        """Move the bracket that has just closed from the text to `random`, and give what stands in its place."""
        first, last = bracket.bars[0], bracket.bars[-1]
        effects, grouping = self.formula[bracket.start : first].strip(), self.formula[last + 1 : self.at - 1].strip()
        before = bracket.text_before.rstrip()
        is_added = before[-1:] in "~+" and self.formula[self.at :].lstrip()[:1] in "+-"
        if self.brackets or not is_added or last - first > 1 or not effects or not grouping:
            raise InputError(
                f"Cannot read the random term {self.formula[bracket.start - 1 : self.at]!r}. Add each to the design "
                "by itself, as in '~ group + (1|site) + (month|subject)'."
            )
        self.found.random.append(RandomBracket(effects, grouping, are_correlated=first == last))
        self.found.text = before.removesuffix("+")
        # As the first term, it leaves the intercept that a formula has anyway.
        return "" if before.endswith("+") else " 1"

    def _alias(self, name: str, *, spelling: str | None = None, is_bare: bool = True) -> str:
        column(self.sheet, name)
        alias = _ALIAS.format(position=self.positions[name])
        self.found.columns[alias] = name
        if spelling is not None:
            self.found.quoted[alias] = spelling
        elif is_bare and not self.in_code:
            self.found.bare.add(alias)
        # The space keeps two names that were written side by side from becoming one.
        return f" {alias}"
