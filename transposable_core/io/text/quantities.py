"""What the name of a measured quantity says: whether it is one to analyse, and how it compares with others."""

import re
from collections.abc import Iterable

# These describe a measurement, and are never the values themselves.
_AUXILIARY = (
    r"(spectral|spectra|peptides?|precursors?|psms?|evidence|ms ms|abundances?|beads?) counts?|n ?beads|std ?(err|dev)"
    r"|[pq] ?val(ue)?s?|detection|scores?|lengths?|peptides|coverage|se|weights?|lod|mu|cooks|offsets?|fdr"
)
_BY_PREFERENCE = {
    "betas": r"betas?",
    "counts": r"(read|raw|est|expected)?counts?|(num)?reads",
    "normalised intensities": r"(max|direct)?lfq",
    "intensities": r"intensit(y|ies)|(total)?quantity|(peak)?area|ibaq",
    "values": r"abundances?|signal|npx|exprs?|expression|values?|concentration|ratio",
    "read shares": r"tpm|[fr]pkm|cpm",
}
_PATTERNS = {kind: re.compile(rf"\b({words})\b") for kind, words in {"auxiliary": _AUXILIARY, **_BY_PREFERENCE}.items()}
_ORDER = [*_BY_PREFERENCE, None, "auxiliary"]


def heading_key(heading: str) -> str:
    """A heading in lower case with single spaces, alike for `MS/MS count` and for R's `MS.MS.Count`."""
    return re.sub(r"[\W_]+", " ", heading).strip().lower()


def kind_of_quantity(name: str) -> str | None:
    """Such as `counts`, `intensities` or `auxiliary`; None if the name has no word for a quantity."""
    key = heading_key(name)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.search(key)), None)


def best_quantities(names: Iterable[str]) -> list[str]:
    """Those of the most suitable kind, the plainest name first."""
    ranks = {name: _ORDER.index(kind_of_quantity(name)) for name in names}
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    return sorted(best, key=lambda name: len(heading_key(name).split()))
