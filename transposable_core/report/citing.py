"""One method as words in a paper, from what it declares: its title, phrases and reference."""

from __future__ import annotations

import re
from collections.abc import Collection

from transposable_core.contracts.method import OWN_PACKAGE, THRESHOLD_OPTION, Method
from transposable_core.registry import registry
from transposable_core.storage.steps import MethodRecord

_AUTHORS_AND_YEAR = re.compile(r"(?P<lead>(?:[a-z]+ (?:to )?)?)(?P<authors>[^()]+?) \((?P<year>\d{4}[a-z]?)\)")
_TOPIC = re.compile(r"^(?P<word>\w+): ")
# A title that starts with an article or a possessive is a whole noun phrase.
_WHOLE_PHRASE = re.compile(r"(an?|the) |[^,]*\w['’]s ")


def joined(words: Collection[str]) -> str:
    """`a`, `a and b`, or `a, b and c`."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def cite(kind: str, record: MethodRecord, columns: Collection[str], references: list[str]) -> str:
    """A noun phrase for a step, such as `a moderated t-test (Smyth, 2004), with ...`.

    Args:
        kind: The method's kind.
        record: How it ran.
        columns: The columns of metadata that its options named.
        references: The list to which its full references are added.
    """
    method = _installed(kind, record)
    # Older files recorded no title, so the installed method's stands in.
    title = method.title if method and method.title and record.title == record.method else record.title
    asides = [_in_text(reference, references) for reference in _references(record)]
    if record.package != OWN_PACKAGE and record.version:
        asides.append(f"{record.package} {record.version}")
    if title == record.method and record.summary:
        asides.insert(0, _as_clause(record))
    if not _WHOLE_PHRASE.match(title):
        title = f"the {title.replace('_', ' ')} {'transform' if kind == 'transform' else 'method'}"
    # A method that is named for its authors needs only the year.
    if len(asides) == 1 and asides[0].partition(",")[0].replace(" and ", "-") == record.title:
        title = f"the method of {asides[0].partition(',')[0]}"
        asides = [asides[0].rpartition(" ")[2]]
    words = f"{title} ({'; '.join(asides)})" if asides else title
    settings = _settings(record, method, columns)
    return f"{words}, with {joined(settings)}" if settings else words


def cite_in_description(description: str, record: MethodRecord | None, references: list[str]) -> str:
    """A transform's own sentences, with its references.

    A reference with a topic, as in `TMM: Robinson and Oshlack (2010), ...`, is cited where the sentences name that
    topic, and only if they do. The others end the first sentence.
    """
    general = []
    for reference in [] if record is None else _references(record):
        if (topic := _TOPIC.match(reference)) is None:
            general.append(_in_text(reference, references))
        elif found := re.search(rf"\b{topic['word']}\b", description):
            cited = _in_text(reference, references)
            rest = description[found.end() :]
            description = description[: found.end()] + (f"; {cited}" if rest[:1] == ")" else f" ({cited})") + rest
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", description.strip(), maxsplit=1)
    aside = f" ({'; '.join(general)})" if general else ""
    return " ".join([f"{first.removesuffix('.')}{aside}.", *others])


def _installed(kind: str, record: MethodRecord) -> Method | None:
    for entry in registry().of_kind(kind):
        if isinstance(entry.item, Method) and (entry.package, entry.item.name) == (record.package, record.method):
            return entry.item
    return None


def _references(record: MethodRecord) -> list[str]:
    return [part.strip() for part in re.split(r";(?=[^;]*\(\d{4})", record.reference) if part.strip()]


def _in_text(reference: str, references: list[str]) -> str:
    """Authors and year. A reference of another form stands in the text in full."""
    reference = _TOPIC.sub("", reference)
    found = _AUTHORS_AND_YEAR.match(reference)
    if found is None:
        return reference
    full = reference.removeprefix(found["lead"])
    if full not in references:
        references.append(full)
    return f"{found['lead']}{found['authors']}, {found['year']}"


def _as_clause(record: MethodRecord) -> str:
    """The summary without its full stop, and without its capital unless it starts with a name."""
    summary = record.summary.rstrip(".")
    first = summary.partition(" ")[0]
    is_name = first != first.capitalize() or "'" in first or f"{first} " in record.reference
    return summary if is_name else summary[:1].lower() + summary[1:]


def _settings(record: MethodRecord, method: Method | None, columns: Collection[str]) -> list[str]:
    """Words for each option that names a column or was changed from its default."""
    settings = []
    for name, value in record.options.items():
        names_column = isinstance(value, str) and value in columns
        is_changed = method is not None and value != method.options.get(name, value)
        # The paragraph gives a threshold a sentence of its own.
        is_threshold = name == THRESHOLD_OPTION and method is not None and "threshold" in method.supports
        if value is None or is_threshold or not (names_column or is_changed):
            continue
        phrase = method.phrases.get(name) if method else None
        words = name.strip("_").replace("_", " ")
        if isinstance(value, list | dict):
            settings.append(phrase.replace("{}", "given values") if phrase else f"the {words} given in advance")
        elif phrase and value is not False:
            settings.append(phrase.replace("{}", f"{value:g}" if isinstance(value, float) else str(value)))
        elif isinstance(value, bool):
            settings.append(f"the {words} option turned {'on' if value else 'off'}")
        else:
            settings.append(f"{value} as the {words}" if names_column else f"the {words} set to {value}")
    return settings
