"""What the name of a measured quantity says: whether it is one to analyse, and how it compares with others."""

import re
from collections.abc import Iterable

_COUNTS = r"(read|raw|est|expected)?counts?|(num)?reads|readnum"

# A name is of the first kind that fits it.
_KINDS = {
    # These describe a measurement, and are never the values themselves.
    "auxiliary": r"(spec(tral|tra)?|peptides?|precursors?|psms?|evidence|ms ms|beads?) counts?|n ?beads|std ?(err|dev)"
    r"|(intensity|ratio|abundances?)\b.*\bcounts?|[pq] ?val(ue)?s?|detection|scores?|lengths?|peptides|coverage"
    r"|se exprs|weights?|lod|mu|cooks|offsets?|fdr|noise",
    "derived counts": rf"(norm|normali[sz]ed|log\d*|scaled|vst)\b.*\b({_COUNTS})|({_COUNTS})\b.*\b(norm\w*|scaled)",
    "betas": r"betas?",
    "corrected intensities": r"(max|direct)?lfq|intensity corrected",
    "intensities": r"intensit(y|ies)|(total|ms\d)?quantity|(peak)?area",
    "relative values": r"npx|ratio",
    "counts": _COUNTS,
    "read shares": r"(log\d*)?(tpm|[fr]pkm|cpm)",
    "values": r"abundances?|signal|exprs?|expression|values?|concentration|height|ibaq|raw|vst",
}
_PATTERNS = {kind: re.compile(rf"\b({words})\b") for kind, words in _KINDS.items()}
# Beside intensities or ratios, a count is the number of spectra or reads behind them.
_BY_PREFERENCE = (
    *("betas", "corrected intensities", "intensities", "relative values", "counts", "values"),
    *("derived counts", "read shares", None, "auxiliary"),
)
# The words that may stand beside a quantity's own in its name.
_QUALIFIERS = re.compile(
    r"\b(unique|razor|total|avg|reporter|corrected|not|read|est|expected|gene|peak|top3|norm|normali[sz]ed|scaled|log\d*"
    r"|ms\d?|pg|eg|fg|pep|[hml]|spec(tral)?)\b"
)


def heading_key(heading: str) -> str:
    """A heading in lower case with single spaces, alike for `MS/MS count` and for R's `MS.MS.Count`."""
    return re.sub(r"[\W_]+", " ", heading).strip().lower()


def kind_of_quantity(name: str) -> str | None:
    """Such as `counts`, `intensities` or `auxiliary`; None if the name has no word for a quantity."""
    key = heading_key(name)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.search(key)), None)


def is_only_quantity(name: str) -> bool:
    """Whether every word describes a quantity, as in `Unique Spectral Count`, and not in `infarct area`."""
    rest = key = heading_key(name)
    for pattern in (*_PATTERNS.values(), _QUALIFIERS):
        rest = pattern.sub("", rest)
    # Alone, beta is more often a kind of cell or of cytokine.
    return not rest.strip() and key != "beta" and kind_of_quantity(key) is not None


def best_quantities(names: Iterable[str]) -> list[str]:
    """Those of the most suitable kind, the plainest name first."""
    ranks = {name: _BY_PREFERENCE.index(kind_of_quantity(name)) for name in names}
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    return sorted(best, key=lambda name: len(heading_key(name).split()))
