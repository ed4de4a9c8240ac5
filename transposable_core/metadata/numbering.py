"""Whether a column of numbers measures something, or only names units such as patients and batches.

The values alone cannot tell: the patients 31, 45 and 52, each seen twice, look just like their ages.
So the column's name has a say, and what it leaves open is reported as a doubt.
"""

import re

import pandas as pd

_UNIT = re.compile(
    r"(?:^| )(?:patient|pat|pt|subject|subj|donor|individual|participant|person|animal|mouse|rat|plant|family|twin"
    r"|pair|litter|cage|tank|plot|block|batch|plate|chip|slide|array|run|lane|flow ?cell|pool|lot|site|center|centre"
    r"|hospital|lab|operator|cohort|experiment|replicate|rep|line|clone|cluster|id|pid|barcode)"
    r"(?: ?(?:id|no|nr|num|number|code))?$"
)
_QUANTITY = re.compile(
    r"(?:^| )(?:age|dose|dosage|conc|concentration|time|timepoint|minute|min|hour|hr|h|day|week|month|year|duration"
    r"|weight|mass|height|length|size|bmi|rin|pmi|ph|temp|temperature|score|percent|pct|depth|count|n|per|total)s?"
    r"(?: |$)"
)
# Pairs give one value for every two samples, and somewhat more when some pairs are incomplete.
_MOST_VALUES_PER_SAMPLE = 0.75


def numbers_units(values: pd.Series) -> bool:
    """Whether the column is named after a unit, and its values repeat as a unit's number does."""
    return _is_named_as_unit(values) and _repeats(values)


def may_number_units(values: pd.Series) -> bool:
    """Whether taking the numbers for a measurement is in doubt."""
    are_whole = bool((values.dropna() % 1 == 0).all())
    if _is_named_as_unit(values):
        return are_whole or _repeats(values)
    return are_whole and _repeats(values) and not _QUANTITY.search(_words(values))


def _is_named_as_unit(values: pd.Series) -> bool:
    words = _words(values)
    return bool(_UNIT.search(words)) and not _QUANTITY.search(words)


def _repeats(values: pd.Series) -> bool:
    return bool(values.nunique() <= _MOST_VALUES_PER_SAMPLE * values.count())


def _words(values: pd.Series) -> str:
    """The column's name in lower-case words: 'PatientID' and 'patient_id' are both 'patient id'."""
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(values.name))).lower()
