"""The object that users hold. It delegates; each job lives in a module of its own."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.method import Method, Workflow
from transposable_core.contracts.results import Covariance
from transposable_core.design.families import Contrasts, spell_out
from transposable_core.design.formula import Contrast
from transposable_core.errors import InputError, TransposableWarning, listing, printable
from transposable_core.metadata.members import match_sets
from transposable_core.registry import get_method
from transposable_core.runner import plan, stages
from transposable_core.runner.call import Rng, Step
from transposable_core.runner.design_step import run_design
from transposable_core.runner.many import run_contrasts
from transposable_core.runner.quality_step import sample_quality
from transposable_core.runner.second_answer import add_second_answer, adjust_answers
from transposable_core.runner.sets_step import run_sets
from transposable_core.runner.sharing import NOTHING_SHARED, Shared
from transposable_core.runner.shrinkage import with_shrunken_effects
from transposable_core.runner.transform_step import TransformChoice
from transposable_core.runner.workspace import Workspace
from transposable_core.single_cell import kept
from transposable_core.storage import renaming, slots, staleness, subsetting
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import read_record
from transposable_core.views import display, overview, summary
from transposable_core.views.layers import Layers
from transposable_core.views.sets import sets_table

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_WORKFLOW = "gls"
DEFAULT_KEY = "default"
DEFAULT_SET_TEST = "competitive"


class TransposableExperiment:
    """Features by samples, with their metadata and any number of analyses.

    It wraps an AnnData without copying it, and all results land in that AnnData's slots. `X` is never
    changed, and a step that fails leaves everything as it was. Wherever a method takes `key`, None
    means the latest analysis.

    Args:
        adata: In scverse's orientation: samples are `obs` and features are `var`.

    Examples:
        The examples of the methods go on from this one.

        >>> te = tx.datasets.golub()[:1000].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> te.shape
        (1000, 38)
    """

    def __init__(self, adata: AnnData) -> None:
        if not isinstance(adata, AnnData):
            raise InputError(
                f"An AnnData is needed, not a {type(adata).__name__}. "
                "Use TransposableExperiment.from_frame() for a table, or read() for a file."
            )
        read_record(adata)
        self._wrapped = adata
        self._shared = NOTHING_SHARED

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of the first release holds the AnnData under the name that is now a property's.
        self.__dict__.update({"_wrapped": state.pop("_adata", None), **state, "_shared": NOTHING_SHARED})

    @property
    def _adata(self) -> AnnData:
        renaming.follow_renaming(self._wrapped)
        return self._wrapped

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        col_data: pd.DataFrame | None = None,
        row_data: pd.DataFrame | None = None,
    ) -> Self:
        """Build from a table of features by samples. Metadata is joined by ID, never by position.

        Returns:
            An experiment of the frame's shape, `(n_features, n_samples)`, less any columns of annotation.

        Examples:
            >>> frame = pd.DataFrame({"s1": [1.5, 2.5], "s2": [1.0, 3.0]}, index=["TP53", "MYC"])
            >>> sheet = pd.DataFrame({"group": ["b", "a"]}, index=["s2", "s1"])
            >>> list(tx.TransposableExperiment.from_frame(frame, col_data=sheet).col_data["group"])
            ['a', 'b']
        """
        from transposable_core.io.frames import frame_to_anndata

        return cls(frame_to_anndata(frame, col_data=col_data, row_data=row_data))

    @property
    def adata(self) -> AnnData:
        """The wrapped AnnData."""
        return self._adata

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of features and of samples."""
        return self._adata.n_vars, self._adata.n_obs

    @property
    def row_data(self) -> pd.DataFrame:
        """The features' metadata, `adata.var`."""
        return self._adata.var

    @property
    def col_data(self) -> pd.DataFrame:
        """The samples' metadata, `adata.obs`."""
        return self._adata.obs

    @property
    def layers(self) -> Mapping[str, xr.DataArray]:
        """`X`, your layers, and the latest analysis's `prepared`, `sphered` and `corrected` values."""
        return Layers(self._adata)

    def layer(self, name: str = "X", key: str | None = None) -> xr.DataArray:
        """One of `layers`, or `batch_free`, of any analysis.

        `batch_free` is for plots and clustering. It lacks the hidden batches that the analysis found, and the
        design's terms other than the compared one and its interactions. It has seen the labels.

        Returns:
            A read-only `(n_features, n_samples)` array, with the dimensions `feature` and `sample`.

        Examples:
            >>> te.layer("batch_free").shape
            (1000, 38)
        """
        return Layers(self._adata, key).stored_or_made(name)

    @property
    def analyses(self) -> list[str]:
        """The keys of the analyses, the latest last."""
        return slots.stored_keys(self._adata)

    @property
    def T(self) -> Self:
        """A copy with the roles swapped, to test the columns. Analyses come back with `.T.T`."""
        return type(self)(subsetting.transpose(self._adata))

    def copy(self) -> Self:
        """An independent copy, in memory."""
        return type(self)(self._adata.to_memory(copy=True))

    def __getitem__(self, index: Any) -> Self:
        """A copy of `[features, samples]`. Results follow it, but fits cannot be built on."""
        return type(self)(subsetting.subset(self._adata, index))

    def __repr__(self) -> str:
        return display.as_text(self._adata)

    def _repr_html_(self) -> str:
        return display.as_html(self._adata)

    def analyze(
        self,
        design: str | None = None,
        *,
        contrast: Contrast,
        workflow: str | Workflow = DEFAULT_WORKFLOW,
        covariance: str | Method | None = None,
        sphering: str | Method | None = None,
        test: str | Method | None = None,
        null: str | Method | None = None,
        fdr: str | Method | None = None,
        key: str = DEFAULT_KEY,
        layer: str | None = None,
        transform: str | Method = "auto",
        drop_missing: bool = False,
        rng: Rng = 0,
        **options: Any,
    ) -> Self:
        """Run a whole analysis, and store it in place of any under the same key.

        Writes what the five step methods write.

        Args:
            design: A formula over the sample sheet, such as `"~ batch + group"`; by default the
                contrast's column alone.
            contrast: `("group", "treated", "control")` for treated minus control; a numeric column's
                name for its slope; a factor's name for all its levels; a term such as `"strain:treatment"`;
                `("group", "(b + c)/2 - a")`; or weights for the coefficients. The reference may be `"rest"`,
                and a tuple may end in `{"strain": "wt"}` for the effect within that level.
            workflow: A named choice of the five stages.
            covariance: Replaces the workflow's covariance estimator.
            sphering: Replaces its sphering strategy.
            test: Replaces its test.
            null: Replaces its null.
            fdr: Replaces its FDR method.
            key: The name to store the analysis under.
            layer: The layer to analyse, in place of `X`.
            transform: `counts`, `log2`, `none` or a plugin. `auto` takes the workflow's own if it has one, and
                otherwise decides from the values and says so.
            drop_missing: Leave out samples that lack a value in a design column.
            rng: A seed or generator, for the methods that draw random numbers.
            **options: Each goes to every stage that takes it; `stage__option` goes to one. The t tests take
                `min_log_fc`, to test whether each effect's size is above it, as limma's `treat` does. The default
                covariance takes `max_imbalance`: 0.8 gives what holds if no hidden batch is split worse than 80:20.

        Returns:
            The experiment itself.

        Examples:
            >>> te.analyze(contrast=("leukemia", "AML", "ALL"), workflow="moderated", key="limma").analyses
            ['default', 'limma']
        """
        overrides = {"covariance": covariance, "sphering": sphering, "test": test, "null": null, "fdr": fdr}
        steps = plan.make_plan(workflow, {**overrides, "transform": transform}, options, rng)
        work = run_design(
            self._adata,
            design,
            contrast,
            key=key,
            layer=layer,
            transform=steps.transform,
            drop_missing=drop_missing,
            methods=[step.method for step in steps.steps.values()],
            shared=self._shared,
        )
        return self._commit(steps.run(work), "design")

    def analyze_contrasts(self, design: str | None = None, *, contrasts: Contrasts, **arguments: Any) -> pd.DataFrame:
        """Run several contrasts, each as `analyze` would, and store each under its name: all of them, or none.

        Args:
            design: As in `analyze`.
            contrasts: A list of contrasts, or a dictionary of them by name. `("site", "pairs")` stands for all
                pairs of levels, `("site", "each", "a")` for each level against `a`, `("site", "each", "rest")` for
                each against the rest, and `{"strain": "each"}` at a contrast's end for every level of `strain`.
            **arguments: Passed to `analyze`.

        Returns:
            The `results` of all, with the name in a first column, `contrast`. The FDR is that within each.

        Examples:
            >>> te = tx.datasets.bladder()[:500]
            >>> table = te.analyze_contrasts("~ cancer", contrasts=[("cancer", "each", "Normal")])
            >>> te.analyses
            ['cancer_Biopsy_vs_Normal', 'cancer_Cancer_vs_Normal']
        """
        if taken := {"key", "contrast"} & set(arguments):
            raise InputError(f"{listing(taken)} does not apply here. Give contrasts= a dictionary of them by name.")
        named = spell_out(contrasts, self.col_data)
        sharing = type(self)(self._adata)
        sharing._shared = Shared()
        run_contrasts(
            self._adata,
            design,
            named,
            lambda name, contrast: sharing.analyze(design, contrast=contrast, key=name, **arguments),
            drop_missing=arguments.get("drop_missing", False),
        )
        return self.results(list(named))

    def set_design(
        self,
        design: str | None = None,
        *,
        contrast: Contrast,
        key: str = DEFAULT_KEY,
        layer: str | None = None,
        transform: str | Method = "auto",
        drop_missing: bool = False,
        rng: Rng = 0,
        **options: Any,
    ) -> Self:
        """Start an analysis, to be run step by step. It takes the arguments of `analyze` that apply.

        Writes the design to `obsm`, each feature's status to `varm`, and transformed values to `layers`.

        Returns:
            The experiment itself.

        Examples:
            >>> te = te.set_design(contrast=("leukemia", "AML", "ALL")).estimate_covariance().sphere().test().adjust()
        """
        work = run_design(
            self._adata,
            design,
            contrast,
            key=key,
            layer=layer,
            transform=plan.route_options(TransformChoice.of(transform), {}, options, rng=rng).transform,
            drop_missing=drop_missing,
        )
        return self._commit(work, "design")

    def estimate_covariance(
        self, method: str | Method = "conditional", *, key: str | None = None, rng: Rng = 0, **options: Any
    ) -> Self:
        """Fit the noise model. Writes to `obsp` and `varp` (or `obsm` and `varm`), and drops later steps.

        Returns:
            The experiment itself.

        Examples:
            >>> list(te.estimate_covariance("ledoit_wolf").steps())
            ['design', 'covariance']
        """
        step = Step.of("covariance", method, options, rng)
        return self._commit(stages.run_covariance(self._resume(key, "covariance"), step), "covariance")

    def sphere(self, method: str | Method = "gls", *, key: str | None = None, rng: Rng = 0, **options: Any) -> Self:
        """Make the data and design to test on. Writes to `layers` and `obsm`, and drops later steps.

        Returns:
            The experiment itself.

        Examples:
            >>> te.sphere("gls").layer("sphered").shape
            (1000, 38)
        """
        step = Step.of("sphering", method, options, rng)
        return self._commit(stages.run_sphering(self._resume(key, "sphering"), step), "sphering")

    def test(
        self,
        method: str | Method = "moderated_t",
        *,
        null: str | Method = "theoretical",
        key: str | None = None,
        rng: Rng = 0,
        **options: Any,
    ) -> Self:
        """Compute statistics, p-values and diagnostics. Writes to `varm`, and drops the adjusted values.

        Returns:
            The experiment itself.

        Examples:
            >>> te.test("t").steps()["test"]["method"]
            't'
        """
        chosen = {"test": get_method("test", method), "null": get_method("null", null)}
        steps = plan.route_options(None, chosen, options, rng=rng).steps
        work = plan.run_test_stage(self._resume(key, "test"), steps["test"], steps["null"])
        return self._commit(add_second_answer(work, steps), "test")

    def adjust(self, method: str | Method = "bh", *, key: str | None = None, rng: Rng = 0, **options: Any) -> Self:
        """Adjust for multiple testing. Fills `adj_p_value` of the results in `varm`.

        Returns:
            The experiment itself.

        Examples:
            >>> te.adjust("by").steps()["fdr"]["method"]
            'by'
        """
        step = Step.of("fdr", method, options, rng)
        return self._commit(adjust_answers(self._resume(key, "fdr"), step), "fdr")

    def shrink_effects(self, key: str | None = None) -> Self:
        """Give `results` the column `shrunken_log_fc`, for ranking: each effect's posterior mean.

        An imprecise effect is drawn further toward zero. No p-value changes. Writes to `varm`, where it stays until
        the test is run again. The key of `analyze_each` shrinks each level's effects.

        Returns:
            The experiment itself.

        Examples:
            >>> top = te.shrink_effects().results().nlargest(10, "shrunken_log_fc")
        """
        if (each := kept.kept_under(self, key)) is None:
            slots.commit(self._adata, with_shrunken_effects(self._finished(key)))
            return self
        for _, level, analysis in each.labelled():
            each.experiments[level].shrink_effects(analysis.key)
        kept.update(self._adata, key, each)
        return self

    def results(
        self, key: str | Sequence[str] | None = None, *, names: str = "pertpy", alpha: float = 0.1
    ) -> pd.DataFrame:
        """A row for every feature, in the object's order.

        Args:
            key: The analysis. A list of keys gives their tables one below the other, led by a column `contrast`.
            names: `limma` gives the columns the names of `topTable`.
            alpha: The FDR level of the columns `called` and `robust_to`.

        Returns:
            A table of `n_features` rows. Its columns are `log_fc`, `se`, `statistic`, `df`, `p_value`,
            `adj_p_value` and `status`, which is `ok` or says why the feature was not tested; then any that the
            methods add. An analysis with both answers adds `unconfounded_log_fc`, `unconfounded_p_value` and
            `unconfounded_adj_p_value`, the same for `cautious` where that does not lead, and `called`, which is
            `by both`, `only if no hidden batch`, `only after adjusting`, `in conflict` or `no`. Then come
            `ci_lower` and `ci_upper`, the 95% interval of `log_fc`; `mean_expression`, after the transform; and
            `shrunken_log_fc`, after `shrink_effects`. Last are `observed_log_fc`, the least-squares effect with
            nothing hidden removed, and with both answers `robust_to`: the most lopsided split of a hidden batch,
            from 0.5 to 1, up to which the feature is called.

        Examples:
            >>> te.results().nsmallest(3, "p_value")["called"].tolist()
            ['by both', 'by both', 'by both']
        """
        from transposable_core.views.tables import results_table

        if (each := kept.kept_under(self, key)) is not None:
            return each.table(names, alpha)
        if key is not None and not isinstance(key, str):
            return overview.stacked({each: self.results(each, names=names, alpha=alpha) for each in key})
        return results_table(self._adata, self._finished(key), names, alpha)

    def overview(self, keys: Sequence[str] | None = None, *, alpha: float = 0.1) -> pd.DataFrame:
        """Set analyses side by side; by default all that have been tested. The key of `analyze_each` gives its levels.

        Returns:
            A row for each, indexed by its key: `comparison`, `n_tested`, `n_called` at the FDR level `alpha`,
            `n_up` and `n_down` among those, the other counts of calls in `diagnostics`, and `n_warnings`.

        Examples:
            >>> te.overview()["comparison"].tolist()
            ['leukemia: AML minus ALL']
        """
        if (each := kept.kept_under(self, keys)) is not None:
            return each.overview(alpha)
        if keys is None:
            keys = [key for key in self.analyses if slots.load(self._adata, key).has("test")]
        return overview.overview([self._finished(key) for key in ([keys] if isinstance(keys, str) else keys)], alpha)

    def test_sets(
        self,
        sets: Mapping[str, Iterable[Any]] | str | PathLike[str],
        method: str | Method = DEFAULT_SET_TEST,
        *,
        match: str | None = None,
        min_size: int = 2,
        key: str | None = None,
        rng: Rng = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Test sets of features, such as pathways. The table is stored until a stage of the analysis is run again.

        Args:
            sets: A .gmt file, or each set's name with its members.
            method: The test of sets.
            match: The column of `row_data` that holds the members' identifiers. By default they are looked up
                among the features' names, and then in a column of symbols or other identifiers.
            min_size: A set with fewer tested features is not tested.
            key: The analysis.
            rng: A seed or generator, for a method that draws random numbers.
            **options: The method's options.

        Returns:
            A table of `n_sets` rows, indexed by set. Its columns are `n_members`, `n_matched`, `n_tested`,
            `direction` (`up` or `down`), `log_fc` (the members' mean), `statistic`, `p_value`, `adj_p_value` and
            `status`; then any that the method adds, and a second answer's, as in `results`. `attrs["unmatched"]`
            lists the members that name no feature.

        Examples:
            >>> raised = te.results().nlargest(20, "statistic").index
            >>> te.test_sets({"raised in AML": raised})["direction"].tolist()
            ['up']
        """
        from transposable_core.io.formats.gmt import load_sets

        step = Step.of("set_test", method, options, rng)
        members, notes = load_sets(sets)
        work = self._resume(key, "sets")
        work.analysis.require("test")
        work = run_sets(work, step, match_sets(members, self.row_data, match), min_size, notes)
        self._commit(work, "sets")
        return sets_table(work.analysis)

    def sets(self, key: str | None = None) -> pd.DataFrame:
        """The table that `test_sets` stored, with a row for each set."""
        return sets_table(self._read(key))

    def summary(self, key: str | None = None, *, alpha: float = 0.1) -> summary.Summary:
        """What was read, done and found at the FDR level `alpha`, in plain words.

        Returns:
            An object that prints as text, with a list of sentences in each of `answers`, `data`, `done`, `found`,
            `samples` and `warnings`.

        Examples:
            >>> te.summary().data[-1]
            '1,000 features by 38 samples.'
        """
        return summary.summarize(self._adata, self._read(key), alpha)

    def diagnostics(self, key: str | None = None, *, alpha: float = 0.1) -> dict[str, Any]:
        """The summary's numbers: calls, unadjusted calls, effective sample size, inflation, warnings.

        Returns:
            A dictionary. It always has `n_samples`, `n_tested`, `n_called`, `n_called_unadjusted`, `null_scale` and
            `warnings`. Both answers add `n_called_cautious`, `n_called_unconfounded`, `n_called_by_both` and
            `n_in_conflict`.

        Examples:
            >>> te.diagnostics()["n_tested"]
            1000
        """
        analysis = self._finished(key)
        numbers = summary.diagnostics(analysis, alpha)
        return {**numbers, "warnings": [*staleness.stale_warnings(self._adata, analysis), *numbers["warnings"]]}

    def steps(self, key: str | None = None) -> dict[str, Any]:
        """The record of each step run: method, package, options, seed, `info` and `notes`.

        Returns:
            A dictionary by step, as docs/storage.md specifies.

        Examples:
            >>> te.steps()["covariance"]["method"]
            'conditional'
        """
        return self._read(key).records()

    def covariance(self, key: str | None = None) -> Covariance:
        """The fitted covariances, over all samples and features. Those left out are independent.

        Returns:
            A `Covariance` with sides of the sizes `n_samples` and `n_features`, or None for one that was not fitted.

        Examples:
            >>> te.covariance().sample.to_dense().shape
            (38, 38)
        """
        analysis = self._resume(key, "sphering").analysis
        return analysis.covariance(*(np.ones(size, dtype=bool) for size in self.shape))

    def surrogates(self, key: str | None = None) -> pd.DataFrame:
        """The hidden variables that the sphering estimated, a row per sample; no columns if none.

        Returns:
            A table of shape `(n_samples, n_variables)`.

        Examples:
            >>> list(te.analyze(contrast=("leukemia", "AML", "ALL"), workflow="sva", n_sv=2).surrogates())
            ['sv1', 'sv2']
        """
        values = self._read(key).surrogates
        if values is None:
            values = np.empty((self.shape[1], 0))
        names = [f"sv{number + 1}" for number in range(values.shape[1])]
        return pd.DataFrame(np.array(values), index=self._adata.obs_names, columns=names)

    def sample_quality(
        self, key: str | None = None, *, group: str | None = None, layer: str | None = None
    ) -> pd.DataFrame:
        """Name the samples that are empty, tiny, outlying, duplicated or like the other group. None is dropped.

        After an analysis this is what it found, with its design. Otherwise the samples are checked now.

        Args:
            key: The analysis; by default the latest, if there is one.
            group: Check now, with this column as the groups. Before an analysis, the default is a column called
                `group`, `condition` or `treatment`, or else the only one that groups the samples.
            layer: Check now, in this layer.

        Returns:
            A row for each sample. `outlier` says whether it is named, and `reason` why. `distance` is that to
            similar samples over the usual one, and counts have a `library_size`.

        Examples:
            >>> kept = te[:, ~te.sample_quality()["outlier"]]
        """
        return sample_quality(self._adata, key, group, layer)

    def pseudobulk(
        self, by: str | Sequence[str], *, layer: str | None = None, min_cells: int = 10, how: str = "sum"
    ) -> Self:
        """A new experiment with one sample per observed combination of the columns `by`.

        Args:
            by: The donor column, or several columns such as donor and cell type.
            layer: The layer that holds the counts, in place of `X`.
            min_cells: Combinations with fewer cells are dropped, and listed.
            how: `sum` for counts, or `mean` for values already on a log scale.

        Returns:
            An experiment of shape `(n_features, n_combinations)`, whose `col_data` has `n_cells`.

        Examples:
            >>> te.pseudobulk("leukemia", how="mean").col_data["n_cells"].tolist()
            [27, 11]
        """
        from transposable_core.single_cell.pseudobulk import pseudobulk

        return type(self)(pseudobulk(self._adata, by, layer=layer, min_cells=min_cells, how=how))

    def analyze_each(
        self,
        by: str,
        design: str | None = None,
        *,
        contrast: Contrast | None = None,
        contrasts: Contrasts | None = None,
        pseudobulk: str | Sequence[str] | None = None,
        min_cells: int = 10,
        **arguments: Any,
    ) -> pd.DataFrame:
        """Analyse each level of a column, such as each cell type, and return one table.

        The levels' experiments are kept in `uns`, under `key` or else the column's name. `levels` gives them.
        `results`, `overview`, `to_scanpy`, `write_results` and `report` cover them all when given that key, and by
        default if the object has no ordinary analysis. `analyses` and the latest analysis do not change.

        Args:
            by: The column whose levels are analysed apart. It leads the table's columns.
            design: As in `analyze`.
            contrast: As in `analyze`.
            contrasts: In its place, several, as in `analyze_contrasts`.
            pseudobulk: The donor column, to sum cells first: by it, `by` and the design's factors.
            min_cells: As in `pseudobulk`.
            **arguments: Passed to `analyze`.

        Returns:
            The `results` of all levels, one below the other, indexed by feature.

        Examples:
            >>> te.col_data["half"] = ["odd", "even"] * 19
            >>> table = te.analyze_each("half", contrast=("leukemia", "AML", "ALL"), workflow="moderated")
            >>> len(table)
            2000
        """
        from transposable_core.single_cell.each import analyze_each

        each = analyze_each(
            self,
            by,
            design,
            contrast=contrast,
            contrasts=contrasts,
            pseudobulk=pseudobulk,
            min_cells=min_cells,
            **arguments,
        )
        table = each.table()
        kept.keep(self._adata, arguments.get("key", by), each)
        return table

    def levels(self, key: str | None = None) -> dict[str, TransposableExperiment]:
        """The analysed experiment of each level, as `analyze_each` kept it under a key, or last.

        Returns:
            A dictionary by level, without those that were skipped. Further steps on one are not kept in this object.

        Examples:
            >>> te = tx.datasets.golub()[:200]
            >>> te.col_data["half"] = ["a", "b"] * 19
            >>> table = te.analyze_each("half", contrast=("leukemia", "AML", "ALL"), workflow="moderated")
            >>> list(te.levels())
            ['a', 'b']
        """
        return dict(kept.load(self, key).experiments)

    def to_scanpy(
        self, key: str | None = None, *, key_added: str = "rank_genes_groups", contrast: str | None = None
    ) -> AnnData:
        """Fill `uns[key_added]` as scanpy's getters and plots expect, and return `adata`.

        An analysis gives its two groups. The key of `analyze_each` gives a group for each level; if that ran several
        contrasts, `contrast` names one.

        Examples:
            >>> te.to_scanpy().uns["rank_genes_groups"]["names"].dtype.names
            ('AML', 'ALL')
        """
        from transposable_core.single_cell.scanpy import levels_to_scanpy, to_scanpy

        if (each := kept.kept_under(self, key)) is not None:
            return levels_to_scanpy(self._adata, each, contrast, key_added)
        if contrast is not None:
            raise InputError("contrast= chooses among those of analyze_each(). Name an analysis with key=.")
        return to_scanpy(self._adata, self._finished(key), key_added)

    def write(self, path: str | PathLike[str]) -> None:
        """Save everything as `.h5ad` or `.zarr`. An earlier file stays whole until the new one is.

        Examples:
            >>> te.write("experiment.h5ad")
            >>> tx.read("experiment.h5ad").analyses
            ['default']
        """
        from transposable_core.io.write import write_experiment

        write_experiment(self._adata, path)

    def write_results(
        self,
        path: str | PathLike[str],
        *,
        key: str | Sequence[str] | None = None,
        names: str = "pertpy",
        alpha: float = 0.1,
    ) -> None:
        """Save `results`, which takes the same arguments, with the features' metadata: as `.xlsx`, `.tsv` or `.csv`.

        In a workbook names stay text, and further worksheets hold the overview, any sets, the methods and warnings.

        Examples:
            >>> te.write_results("results.tsv", names="limma")
        """
        from transposable_core.report import workbook

        if (each := kept.kept_under(self, key)) is not None:
            workbook.write_level_results(each, path, names, alpha)
        else:
            workbook.write_results(self, key, path, names, alpha)

    def export(self, path: str | PathLike[str], *, layer: str = "corrected", key: str | None = None) -> None:
        """Save one layer, or `batch_free`, as a table of features by samples: `.tsv` or `.csv` (or `.gz`), or `.xlsx`.

        Values that have seen the labels come with a `UserWarning` that says so.

        Examples:
            >>> te.export("values.tsv", layer="prepared")
        """
        from transposable_core.io.write import write_table

        table, sentences = Layers(self._adata, key).for_export(layer)
        write_table(table, path)
        if sentences:
            # Nothing is amiss, so a program that stops at any TransposableWarning must go on.
            warnings.warn(printable(" ".join(sentences)), UserWarning, stacklevel=2)

    def report(self, path: str | PathLike[str], *, key: str | None = None, alpha: float = 0.1) -> None:
        """Write one HTML file that stands alone, with the findings, the plots and the methods.

        Examples:
            >>> te.report("report.html", alpha=0.05)  # doctest: +SKIP
        """
        from transposable_core.report import levels, write_report

        if (each := kept.kept_under(self, key)) is not None:
            levels.write_levels_report(each, path, alpha)
        else:
            write_report(self, path, key=key, alpha=alpha)

    def _resume(self, key: str | None, step: str) -> Workspace:
        # What the step itself read before may have changed, since it is about to be run again.
        return Workspace.resume(self._adata, slots.load(self._adata, key).before(step))

    def _read(self, key: str | None) -> Analysis:
        analysis = slots.load(self._adata, key)
        staleness.warn_if_stale(self._adata, analysis, stacklevel=3)
        return analysis

    def _finished(self, key: str | None) -> Analysis:
        analysis = slots.load(self._adata, key)
        analysis.require("test")
        staleness.warn_if_stale(self._adata, analysis, stacklevel=3)
        return analysis

    def _commit(self, work: Workspace, first: str) -> Self:
        # Warn first: where warnings are errors, the object must stay as it was.
        for note in work.analysis.notes(since=first):
            if note.warning:
                warnings.warn(note.text, TransposableWarning, stacklevel=3)
        slots.commit(self._adata, work.analysis)
        return self
