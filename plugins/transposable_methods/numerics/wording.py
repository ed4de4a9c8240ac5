"""Names and numbers in messages."""

from collections.abc import Iterable

_MOST_NAMED = 8


def listed(names: Iterable[object]) -> str:
    """The first few names, quoted."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - _MOST_NAMED:,} more" if len(quoted) > _MOST_NAMED else ""
    return ", ".join(quoted[:_MOST_NAMED]) + rest
