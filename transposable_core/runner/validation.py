"""Check what a plugin returned, before anything is built on it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from transposable_core.contracts.arrays import Array, is_sparse
from transposable_core.contracts.design import Design, RandomTerm
from transposable_core.contracts.matrices import CovarianceMatrix, Dense, LowRank
from transposable_core.contracts.results import (
    BOUNDED,
    CAUTIOUS,
    EVEN_SPLIT,
    UNCONFOUNDED,
    Adjusted,
    Covariance,
    Findings,
    Note,
    PValues,
    Result,
    ScaleGuess,
    SetStatistics,
    Sphered,
    Statistics,
    Transformed,
)
from transposable_core.errors import InputError, PluginError, listing
from transposable_core.registry import get_method
from transposable_core.runner.call import Call
from transposable_core.storage.statuses import OK

RESULT_COLUMNS = ("log_fc", "se", "statistic", "df", "p_value", "adj_p_value", "status")
_SET_COLUMNS = ("set", "n_members", "n_matched", "n_tested", "direction")
_OR_ARRAY = " or a NumPy array"
_ANSWER_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
# An answer of one of these names would give columns or counts that have another meaning already.
_RESERVED_ANSWERS = (BOUNDED, "unadjusted", "adjusted", "observed", "shrunken", "by_both")
_Result = TypeVar("_Result", bound=Result)


def _require(call: Call, condition: Any, problem: str) -> None:
    if not condition:
        raise PluginError(f"The {call} returned {problem}. Nothing was stored.")


def _typed(call: Call, result: Any, expected: type[_Result], otherwise: str = "") -> _Result:
    _require(call, isinstance(result, expected), f"a {type(result).__name__}, not a {expected.__name__}{otherwise}")
    sound = isinstance(result.notes, list | tuple) and all(isinstance(note, Note) for note in result.notes)
    _require(call, sound and isinstance(result.info, Mapping), "notes or info of the wrong type")
    return result


def _holds(condition: Array, where: Any) -> bool:
    """Whether a condition holds wherever a mask is true. The mask may be a function, since it is seldom needed."""
    if condition.all():
        return True
    return bool(np.all(condition | ~np.asarray(where() if callable(where) else where)))


def _array(call: Call, name: str, value: Any, shape: tuple[int, ...], finite: Any = True) -> Array:
    """A float array of that shape, finite wherever `finite` is true."""
    if is_sparse(value) and "sparse" in call.method.supports:
        _require(call, value.format == "csr" and value.shape == shape, f"sparse {name} that is no CSR of shape {shape}")
        _require(call, np.isfinite(value.data.sum(dtype=float)), f"sparse {name} that is not finite")
        return value
    array = np.asarray(value)
    _require(call, array.dtype.kind in "biuf", f"{name} that is not numeric")
    if np.ma.is_masked(value):
        array = np.where(value.mask, np.nan, array)
    _require(call, array.shape == shape, f"{name} of shape {array.shape}, not {shape}")
    if finite is not False:
        _require(call, _holds(np.isfinite(array), finite), f"{name} that is not finite")
    return array.astype(float, copy=False)


def _tested(call: Call, skipped: Mapping[str, Array], count: int) -> Array:
    tested = np.ones(count, dtype=bool)
    for reason, mask in skipped.items():
        _require(call, reason != OK or not np.any(mask), f"features skipped as {OK!r}, the status of those tested")
        _require(call, np.asarray(mask).dtype == bool and np.shape(mask) == (count,), "a malformed skipped mask")
        tested &= ~np.asarray(mask)
    return tested


def _weights(call: Call, value: Any, observed: Array) -> Array:
    weights = _array(call, "a set of weights", value, observed.shape, observed)
    _require(call, _holds(weights > 0, observed), "weights that are not all positive")
    return weights


def _columns(call: Call, columns: Any, count: int, taken: Iterable[str] = ()) -> dict[str, Array]:
    """More columns for the results, each of numbers or of text, under names that no earlier stage took."""
    _require(call, isinstance(columns, Mapping), "columns that are no mapping of names to arrays")
    checked = {}
    for name, values in columns.items():
        usable = isinstance(name, str) and name.isidentifier() and name not in (*RESULT_COLUMNS, "_index")
        rule = "It must be a Python identifier, and none of the standard columns"
        _require(call, usable, f"a column with the unusable name {name!r}. {rule}")
        _require(call, name not in taken, f"a column {name!r}, which an earlier stage has given already")
        array = np.asarray(values)
        is_text = [isinstance(item, str) for item in array] if array.ndim == 1 and array.dtype.kind in "UO" else []
        if any(is_text):
            _require(call, len(array) == count, f"a column {name!r} of shape {array.shape}, not {(count,)}")
            _require(call, all(is_text), f"a column {name!r} that is only partly text. Give '' for a missing text")
            checked[name] = array.astype(str)
        else:
            checked[name] = _array(call, f"a column {name!r}", values, (count,), False)
    return checked


def _check_terms(call: Call, terms: Any, n_samples: int) -> None:
    is_typed = isinstance(terms, tuple | list) and all(isinstance(term, RandomTerm) for term in terms)
    _require(call, is_typed, "random terms that are no sequence of RandomTerm")
    for term in terms:
        _array(call, f"the levels of {term}", term.levels, (n_samples,))
        _array(call, f"a matrix of {term}", term.matrix, (n_samples, len(term.effects)))


def checked_guess(call: Call, returned: Any, data: Array) -> ScaleGuess:
    """A valid guess, whose `data` are the values to transform."""
    result = _typed(call, returned, ScaleGuess)
    _require(call, isinstance(result.transform, str), "a transform that is no name")
    _require(call, isinstance(result.options, Mapping), "options that are no mapping")
    try:
        known = get_method("transform", result.transform).options
    except InputError as error:
        raise PluginError(f"The {call} chose a transform that cannot be run. {error}") from error
    unknown = [name for name in result.options if name not in known]
    _require(call, not unknown, f"the option {listing(unknown)}, which {result.transform!r} does not take")
    return replace(result, data=data if result.data is None else _array(call, "data", result.data, data.shape, False))


def checked_findings(
    call: Call,
    returned: Any,
    count: int,
    taken: Iterable[str] = (),
    text: Iterable[str] = (),
    recorded: Iterable[str] = (),
) -> Findings:
    """Valid columns for that many samples or features.

    Args:
        taken: The names that other columns have.
        text: The columns that must hold text, if they are given.
        recorded: The names in the `info` that this one's will join.
    """
    result = _typed(call, returned, Findings)
    repeated = [name for name in recorded if name in result.info]
    _require(call, not repeated, f"{listing(repeated)} in its info, which has been recorded already")
    columns = _columns(call, result.columns, count, taken)
    for name in text:
        _require(call, name not in columns or columns[name].dtype.kind == "U", f"a column {name!r} that is not text")
    return replace(result, columns=columns)


def checked_shares(call: Call, returned: Any, count: int) -> Findings:
    """Valid shares of variance. The columns are named after terms, and so need not be identifiers."""
    result = _typed(call, returned, Findings)
    _require(call, list(result.columns)[-1:] == ["residual"], "columns of which the last is not 'residual'")
    columns = {str(name): _array(call, repr(name), values, (count,), False) for name, values in result.columns.items()}
    shares = np.array([*columns.values()])
    is_sound = (shares.min(axis=0) >= 0) & np.isclose(shares.sum(axis=0), 1)
    _require(call, (is_sound | np.isnan(shares).all(axis=0)).all(), "shares that are negative, or do not sum to one")
    return replace(result, columns=columns)


def checked_transformed(call: Call, returned: Any, data: Array) -> Transformed:
    """Valid transformed values. They may be missing or infinite, since the features are screened next."""
    result = _typed(call, returned, Transformed)
    count, n_samples = data.shape
    tested = _tested(call, result.skipped, count)
    _require(call, isinstance(result.description, str), "a description that is no text")
    _require(call, isinstance(result.are_cells, bool | None), "an are_cells that is not True, False or None")
    _require(call, _array(call, "a unit of counts", result.count_unit, ()) > 0, "a unit of counts that is not positive")
    fields: dict[str, Any] = {"data": _array(call, "data", result.data, data.shape, False)}
    if result.weights is not None:
        fields["weights"] = _weights(call, result.weights, np.isfinite(fields["data"]) & tested[:, None])
    if result.size_factors is not None:
        fields["size_factors"] = _array(call, "a set of size factors", result.size_factors, (n_samples,))
        _require(call, (fields["size_factors"] > 0).all(), "size factors that are not all positive")
    return replace(result, **fields)


def checked_covariance(call: Call, returned: Any, data: Array, design: Design) -> Covariance:
    """A valid covariance; a bare array given for a side is taken as dense."""
    result = _typed(call, returned, Covariance)
    fields: dict[str, Any] = {}
    for side, size in zip(("feature", "sample"), data.shape, strict=True):
        if (matrix := getattr(result, side)) is None:
            continue
        if not isinstance(matrix, CovarianceMatrix):
            matrix = Dense(_array(call, f"a {side} covariance", matrix, (size, size)))
        _require(call, matrix.size == size, f"a {side} covariance of size {matrix.size}, not {size}")
        _require(call, (defect := matrix.defect()) is None, f"a {side} covariance that {defect}")
        fields[side] = matrix
    if result.offset is not None:
        fields["offset"] = _array(call, "an offset", result.offset, data.shape[1:])
    if result.feature_scale is not None:
        fields["feature_scale"] = _array(call, "a feature scale", result.feature_scale, data.shape[:1])
        _require(call, (fields["feature_scale"] > 0).all(), "a feature scale that is not positive")
    if result.counting_variance is not None:
        fields["counting_variance"] = _array(call, "a counting variance", result.counting_variance, data.shape[1:])
        _require(call, (fields["counting_variance"] >= 0).all(), "a negative counting variance")
    if result.effect_offset is not None:
        shape = (len(data), *design.contrast.shape[:-1])
        fields["effect_offset"] = _array(call, "an effect offset", result.effect_offset, shape)
    if result.variance_factor is not None:
        fields["variance_factor"] = _array(call, "a variance factor", result.variance_factor, data.shape[:1])
        _require(call, (fields["variance_factor"] > 0).all(), "a variance factor that is not positive")
    if result.blocks is not None:
        labels = _array(call, "blocks", result.blocks, data.shape[1:])
        fields["blocks"] = np.unique(labels, return_inverse=True)[1]
    if result.random is not None:
        _check_terms(call, result.random, data.shape[1])
        _require(call, isinstance(result.sample, LowRank | None), "random terms beside a `sample` that is no LowRank")
    if result.df is not None:
        fields["df"] = float(_array(call, "degrees of freedom", result.df, ()))
        _require(call, fields["df"] > 0, "degrees of freedom that are not positive")
    for name in ("imbalance", "max_imbalance"):
        if (split := getattr(result, name)) is not None:
            fields[name] = float(_array(call, name, split, ()))
            _require(call, EVEN_SPLIT <= fields[name] <= 1, f"{name}={split}, which is not from {EVEN_SPLIT} to 1")
    _require(call, isinstance(result.other, Covariance | None), "an `other` that is no Covariance")
    if result.max_imbalance is not None:
        cautious = result.answers.get(CAUTIOUS)
        has_scale = result.answer == UNCONFOUNDED and cautious is not None and cautious.imbalance is not None
        _require(call, has_scale, "max_imbalance, without a cautious `other` that has its imbalance")
    if result.other is not None:
        other = fields["other"] = _checked_other(call, result.other, data, design)
        names = [result.answer, *other.answers]
        named = all(isinstance(name, str) and _ANSWER_NAME.fullmatch(name) for name in names)
        _require(call, named, f"the answers {names}. Give each an `answer` of lower-case words joined by '_'")
        reserved = [name for name in names if name in _RESERVED_ANSWERS]
        _require(call, not reserved, f"the answers {names}. The name {listing(reserved)} has another meaning here")
        _require(call, len(set(names)) == len(names), f"two answers named {result.answer!r}")
    return replace(result, **fields)


def _checked_other(call: Call, other: Covariance, data: Array, design: Design) -> Covariance:
    try:
        return checked_covariance(call, other, data, design)
    except PluginError as error:
        raise PluginError(f"Under the answer {other.answer!r}: {error}") from error


def checked_sphered(call: Call, returned: Any, data: Array, design: Design) -> Sphered:
    """Valid sphered data, with a design that can be tested."""
    result = _typed(call, returned, Sphered)
    count, n_samples = data.shape
    tested = _tested(call, result.skipped, count)

    @cache
    def observed() -> Array:
        return ~np.isnan(data) & tested[:, None]

    fields: dict[str, Any] = {"data": _array(call, "data", result.data, data.shape, observed)}
    if result.corrected is not None:
        fields["corrected"] = _array(call, "corrected data", result.corrected, data.shape, observed)
    if result.weights is not None:
        fields["weights"] = _weights(call, result.weights, observed())
    if result.surrogates is not None:
        shape = (n_samples, np.shape(result.surrogates)[-1])
        fields["surrogates"] = _array(call, "surrogates", result.surrogates, shape)
    if (new := result.design) is not design:
        _require(call, isinstance(new, Design), "a design that is no Design")
        _require(call, "new_design" in call.method.gives, "a new design, without declaring gives='new_design'")
        width = np.shape(new.matrix)[-1]
        matrix = _array(call, "a design matrix", new.matrix, (n_samples, width))
        _array(call, "a contrast", new.contrast, (*design.contrast.shape[:-1], width))
        _require(call, new.df > 0, "a design with no residual degrees of freedom")
        _check_terms(call, new.random, n_samples)
        _require(call, new.random or not design.random, "a design without the random terms that it was given")
        if new.max_prior_df is not None:
            _require(
                call, _array(call, "max_prior_df", new.max_prior_df, ()) > 0, "a max_prior_df that is not positive"
            )
        norms = np.linalg.norm(matrix, axis=0)
        is_same_matrix = new.matrix is design.matrix
        is_regular = is_same_matrix or (norms.all() and np.linalg.matrix_rank(matrix / norms) == width)
        _require(call, is_regular, "a singular design")
        for name in ("variance_factor", "lost_df"):
            if getattr(new, name) is not None:
                _array(call, name, getattr(new, name), (count,), lambda: observed().any(axis=1))
    return replace(result, **fields)


def checked_statistics(call: Call, returned: Any, count: int, *, is_joint: bool) -> tuple[Statistics, Array]:
    """Valid statistics with a `df` per feature, and a mask of the features tested."""
    result = _typed(call, returned, Statistics)
    tested = _tested(call, result.skipped, count)
    signed = result.df_numerator is None
    _require(call, not (signed and is_joint), "a signed statistic for a joint test, which needs df_numerator")
    is_as_declared = is_joint or signed != ("unsigned" in call.method.gives)
    _require(call, is_as_declared, "statistics at odds with its gives='unsigned'")
    _require(call, 0 <= result.min_log_fc < np.inf, "a threshold that is not a number from zero up")
    _require(call, signed or not result.min_log_fc, "a threshold for an F statistic")
    # A test may have no standard errors at all, but one that has them must give each.
    has_errors = not np.isnan(_array(call, "a standard error", result.se, (count,), False)).all()
    _require(call, has_errors or not result.min_log_fc, "a threshold, but no standard errors")
    has_effect = tested & (signed or result.df_numerator == 1)
    df = _array(call, "df", np.full(count, result.df) if np.ndim(result.df) == 0 else result.df, (count,), False)
    _require(call, (df[tested] > 0).all(), "degrees of freedom that are not positive")
    fields: dict[str, Any] = {
        "effect": _array(call, "an effect", result.effect, (count,), has_effect),
        "se": _array(call, "a standard error", result.se, (count,), has_effect & has_errors),
        "statistic": _array(call, "a statistic", result.statistic, (count,), tested),
        "columns": _columns(call, result.columns, count),
    }
    if result.p_value is not None:
        fields["p_value"] = _probabilities(call, "a set of p-values", result.p_value, count, tested)
    return replace(result, df=df, **fields), tested


def _probabilities(call: Call, name: str, values: Any, count: int, tested: Any = True) -> Array:
    _require(call, np.asarray(values).dtype != bool, f"{name} that is true or false, and no probabilities")
    array = _array(call, name, values, (count,), tested)
    _require(call, _holds((array >= 0) & (array <= 1), tested), f"{name} outside 0 to 1")
    return array


def checked_p_values(call: Call, returned: Any, count: int, taken: Iterable[str]) -> PValues:
    """Valid p-values."""
    result = _typed(call, PValues(returned) if isinstance(returned, np.ndarray) else returned, PValues, _OR_ARRAY)
    _require(call, 0 < result.scale < np.inf, "a scale that is not a positive number")
    values = _probabilities(call, "a set of p-values", result.values, count)
    return replace(result, values=values, columns=_columns(call, result.columns, count, taken))


def checked_adjusted(call: Call, returned: Any, count: int, taken: Iterable[str]) -> Adjusted:
    """Valid adjusted values."""
    result = _typed(call, Adjusted(returned) if isinstance(returned, np.ndarray) else returned, Adjusted, _OR_ARRAY)
    values = _probabilities(call, "a set of adjusted values", result.values, count)
    return replace(result, values=values, columns=_columns(call, result.columns, count, taken))


def checked_set_statistics(call: Call, returned: Any, count: int) -> SetStatistics:
    """A valid statistic and p-value for each set."""
    result = _typed(call, returned, SetStatistics)
    return replace(
        result,
        statistic=_array(call, "a statistic", result.statistic, (count,)),
        p_value=_probabilities(call, "a set of p-values", result.p_value, count),
        columns=_columns(call, result.columns, count, _SET_COLUMNS),
    )
