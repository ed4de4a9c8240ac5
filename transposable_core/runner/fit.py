"""The path of an analysis: build the designs, fit each once, and estimate every contrast from its fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import STAGES, THRESHOLD_OPTION
from transposable_core.contracts.results import Note
from transposable_core.design.formula import Contrast, Designs, NamedDesign
from transposable_core.errors import InputError, listing
from transposable_core.runner.call import Once, Rng, as_seed
from transposable_core.runner.checks import run_checks
from transposable_core.runner.compatibility import check_before_reading, check_counts, check_fits, check_threshold
from transposable_core.runner.data import Data, prepare
from transposable_core.runner.model import run_stages
from transposable_core.runner.options import resolve_options
from transposable_core.runner.plan import DEFAULT_WORKFLOW, Plan, make_plan
from transposable_core.runner.screening import empty_samples
from transposable_core.runner.shared_block import settle_block
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import NOT_STORED, Analysis
from transposable_core.storage.results import Results
from transposable_core.storage.roles import role_of
from transposable_core.storage.values import stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData

DEFAULT_KEY = "default"


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be analysed, and how.

    Attributes:
        contrasts: By key.
        names_contrasts: Whether they were asked for as several, so that messages and tables name each.
        rng: `analyze` takes a seed from it for each contrast, in place of the plan's.
    """

    formula: str | None
    contrasts: Mapping[str, Contrast]
    plan: Plan
    layer: str | None = None
    drop_missing: bool = False
    names_contrasts: bool = False
    rng: Rng = 0

    @classmethod
    def of(
        cls,
        formula: str | None,
        contrasts: Mapping[str, Contrast],
        arguments: Mapping[str, Any],
        *,
        named: bool = False,
    ) -> Request:
        """From the keyword arguments of `analyze`, other than `contrast` and `key`."""
        options = dict(arguments)
        layer, drop_missing = options.pop("layer", None), bool(options.pop("drop_missing", False))
        workflow, rng = options.pop("workflow", DEFAULT_WORKFLOW), options.pop("rng", 0)
        overrides = {stage: options.pop(stage, None) for stage in ("transform", *STAGES)}
        return cls(formula, contrasts, make_plan(workflow, overrides, options, 0), layer, drop_missing, named, rng)


def analyze(adata: AnnData, request: Request, refusals: dict[str, InputError] | None = None) -> Results:
    """Run every contrast of a request. Nothing is stored.

    Args:
        refusals: If given, a contrast that cannot be answered is noted here by key, and the others go on.
    """
    analyses = {}
    plans = {key: request.plan.with_seed(as_seed(request.rng)) for key in request.contrasts}
    for designs, empty in _designs_by_model(adata, request, refusals):
        fit = Fit(adata, request, empty, len(designs))
        for key, design in designs.items():
            with _about(key, request, refusals):
                analyses[key] = fit.estimate(key, design, plans[key])
    return Results(adata, [analyses[key] for key in request.contrasts if key in analyses], request.names_contrasts)


def start(adata: AnnData, request: Request) -> Workspace:
    """Only the first step of a request's one contrast, for the stages to be run later."""
    ((designs, empty),) = _designs_by_model(adata, request, None)
    ((key, design),) = designs.items()
    return Fit(adata, request, empty).start(key, design, request.plan)


class Fit:
    """One design matrix on the data. What does not depend on the contrast is worked out for the first, and kept.

    That is the `Data`, and whatever the stages and the checks pass to `once`.
    """

    def __init__(self, adata: AnnData, request: Request, empty: Array, n_contrasts: int = 1) -> None:
        self._adata = adata
        self._request = request
        self._empty = empty
        self._once = Once(keeps=n_contrasts > 1)
        self._data: Data | None = None

    def start(self, key: str, design: NamedDesign, plan: Plan) -> Workspace:
        """The first step of a contrast's analysis: its design, the prepared data, and the checks of the samples."""
        request = self._request
        if self._data is None or not self._data.for_any_contrast:
            self._data = prepare(self._adata, request.layer, design, plan, request.drop_missing)
        return run_checks(self._data.start(key, design, self._once), plan.checks, self._empty)

    def estimate(self, key: str, design: NamedDesign, plan: Plan) -> Analysis:
        """One contrast, under every answer."""
        plan, design = settle_block(plan, design, self._adata.obs)
        work = self.start(key, design, plan)
        _refuse_misfits(work, plan)
        left_out = self._steps_left_out(design)
        work = run_stages(work, plan.calls, plan.checks, for_plots="sphering" not in left_out)
        if "sphering" in left_out:
            work.layers.clear()
        analysis = replace(work.finished(), workflow=plan.workflow)
        large = [role for role in analysis.arrays if role_of(role).step in left_out and _is_large(role)]
        return analysis.with_arrays(**dict.fromkeys(large, NOT_STORED))

    def _steps_left_out(self, design: NamedDesign) -> list[str]:
        """The steps whose large arrays are not kept for each of several contrasts, since they can be made again."""
        calls = self._request.plan.calls
        n_contrasts = len(self._request.contrasts)
        if n_contrasts == 1 or not calls["sphering"].can_be_repeated:
            return []
        # A fit can be slow, so the samples' covariances are kept until together they would outgrow the data.
        outgrows_data = n_contrasts * design.design.n_samples > self._adata.n_vars
        is_refitted = outgrows_data and "covariance" in calls and calls["covariance"].can_be_repeated
        return ["covariance", "sphering"] if is_refitted else ["sphering"]


def _is_large(role: str) -> bool:
    return role == "sphered_design" or role.endswith("sample_covariance")


def _refuse_misfits(work: Workspace, plan: Plan) -> None:
    """Refuse a stage that cannot follow those before it, before any of them is run."""
    gives: set[str] = set()
    test = plan.calls["test"]
    threshold = test.options.get(THRESHOLD_OPTION, 0) if "threshold" in test.method.supports else 0
    for call in plan.calls.values():
        check_fits(call.method, work.plain_design, int(work.eligible(call.method.supports).sum()), gives)
        check_counts(call.method, work)
        if call.method.kind in ("null", "fdr"):
            check_threshold(call.method, threshold)
        resolve_options(call, work, np.ones(work.analysis.adata.n_vars, dtype=bool))
        gives |= call.method.gives


def _designs_by_model(
    adata: AnnData, request: Request, refusals: dict[str, InputError] | None
) -> list[tuple[dict[str, NamedDesign], Array]]:
    """For each design matrix, its contrasts by key, and a mask of the samples that were left out for having no values.

    All are built first, so that a misspelt level in the last contrast does not wait for the others to be fitted.
    """
    if 0 in adata.shape:
        raise InputError(f"The object has {adata.n_vars} features and {adata.n_obs} samples: nothing to test.")
    designs = Designs(request.formula, adata.obs, drop_missing=request.drop_missing)
    models: dict[int, tuple[dict[str, NamedDesign], Array, Designs]] = {}
    for key, contrast in request.contrasts.items():
        if not isinstance(key, str) or not key:
            raise InputError(f"The key must be some text, not {key!r}.")
        with _about(key, request, refusals):
            named = designs.of(contrast)
            matrix = stored_matrix(adata, request.layer)
            check_before_reading(request.plan.methods, named.design, matrix)
            if (model := id(named.design.matrix)) not in models:
                empty = empty_samples(matrix, named, request.plan)
                models[model] = (
                    {},
                    empty,
                    Designs(request.formula, adata.obs[~empty], drop_missing=request.drop_missing),
                )
            contrasts, empty, on_others = models[model]
            contrasts[key] = _without_samples(empty, on_others, contrast, adata) if empty.any() else named
    return [(contrasts, empty) for contrasts, empty, _ in models.values()]


def _without_samples(empty: Array, on_others: Designs, contrast: Contrast, adata: AnnData) -> NamedDesign:
    """The design on the samples that have values."""
    lacking = f"No values at all in {listing(adata.obs_names[empty])}"
    try:
        named = on_others.of(contrast)
    except InputError as error:
        raise InputError(f"{lacking}, and the other samples are not enough. {error}") from error
    samples = np.zeros_like(empty)
    samples[~empty] = named.samples
    note = Note(f"{lacking}, so the tests rest on the other samples.", warning=True)
    return replace(named, samples=samples, notes=[note, *named.notes])


@contextmanager
def _about(key: str, request: Request, refusals: dict[str, InputError] | None) -> Iterator[None]:
    """Note a refusal, or else say which contrast it is about."""
    try:
        yield
    except InputError as error:
        if refusals is not None:
            refusals[key] = error
        elif request.names_contrasts:
            raise InputError(f"Contrast {key!r}: {error}", options=error.options) from error
        else:
            raise
