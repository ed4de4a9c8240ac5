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
from transposable_core.registry import get_method
from transposable_core.runner import fit, further, model
from transposable_core.runner.call import Call, Rng
from transposable_core.runner.checks import checks_of
from transposable_core.runner.fit import DEFAULT_KEY, Request
from transposable_core.runner.plan import DEFAULT_WORKFLOW, TransformChoice, route_options
from transposable_core.runner.quality import sample_quality
from transposable_core.runner.sets import DEFAULT_SET_TEST, run_sets
from transposable_core.runner.shares import DEFAULT_PARTITION, values_of, variance_shares
from transposable_core.storage import renaming, staleness, subsetting
from transposable_core.storage.record import read_record
from transposable_core.storage.results import Results
from transposable_core.storage.store import Key, Store
from transposable_core.views import display, summary, tables
from transposable_core.views.layers import Layers
from transposable_core.views.sets import all_sets, sets_table

if TYPE_CHECKING:
    import xarray as xr


class TransposableExperiment:
    """Features by samples, with their metadata and any number of analyses.

    It wraps an AnnData without copying it, and all results land in that AnnData's slots. `X` is never
    changed, and a step that fails leaves everything as it was. Wherever a method takes `key`, None
    means the latest analysis. Where it says so, a list of keys means several contrasts, and the key of
    `analyze_each` all its levels.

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("_shared", None)
        # A pickle of the first release holds the AnnData under the name that is now a property's.
        self.__dict__.update({"_wrapped": state.pop("_adata", None), **state})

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
        return Store(self._adata).keys

    @property
    def T(self) -> Self:
        """A copy with the roles swapped, to test the columns. Analyses come back with `.T.T`."""
        return type(self)(subsetting.transpose(self._adata))

    def copy(self) -> Self:
        """An independent copy, in memory."""
        return type(self)(self._adata.to_memory(copy=True))

    def __getitem__(self, index: Any) -> Self:
        """A copy of `[features, samples]`. It keeps their results, but no further stage can be run on them."""
        part = subsetting.subset(self._adata, index)
        model.keep_layers_in_subset(self._adata, part, index)
        return type(self)(part)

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
            design: A formula over the sample sheet, such as `"~ batch + group + (1|donor)"`; by default the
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
            transform: `counts`, `log2`, `none`, `proportions` or a plugin. `auto` takes the workflow's own if it has
                one, and otherwise decides from the values and says so.
            drop_missing: Leave out samples that lack a value in a design column.
            rng: A seed or generator, for the methods that draw random numbers.
            **options: Each goes to every stage that takes it; `stage__option` goes to one. The t tests take
                `min_log_fc`, to test whether each effect's size is above it, as limma's `treat` does. The default
                covariance takes `max_imbalance`: 0.8 gives what holds if no hidden batch is split worse than 80:20.
                `checks=False` leaves out the checks of the samples, and `checks=[True, "mine"]` adds one to them.
                `scale=` names the method that chooses the transform.

        Returns:
            The experiment itself.

        Examples:
            >>> te.analyze(contrast=("leukemia", "AML", "ALL"), workflow="moderated", key="limma").analyses
            ['default', 'limma']
        """
        stages = {"covariance": covariance, "sphering": sphering, "test": test, "null": null, "fdr": fdr}
        settings = {"workflow": workflow, "transform": transform, "layer": layer, "drop_missing": drop_missing}
        request = Request.of(design, {key: contrast}, {**settings, **stages, **options, "rng": rng})
        return self._commit(fit.analyze(self._adata, request))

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
        results = fit.analyze(
            self._adata, Request.of(design, spell_out(contrasts, self.col_data), arguments, named=True)
        )
        table = results.stacked(tables.results_table)
        self._commit(results)
        return table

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
        plan = route_options(TransformChoice.of(transform), {}, options, rng=rng)
        work = fit.start(self._adata, Request(design, {key: contrast}, plan, layer, bool(drop_missing)))
        return self._commit(Results(self._adata, [work.finished()]))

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
        return self._commit(*self._run(key, {"covariance": Call.of("covariance", method, options, rng)}))

    def sphere(self, method: str | Method = "gls", *, key: str | None = None, rng: Rng = 0, **options: Any) -> Self:
        """Make the data and design to test on. Writes to `layers` and `obsm`, and drops later steps.

        Returns:
            The experiment itself.

        Examples:
            >>> te.sphere("gls").layer("sphered").shape
            (1000, 38)
        """
        return self._commit(*self._run(key, {"sphering": Call.of("sphering", method, options, rng)}))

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
        return self._commit(*self._run(key, route_options(None, chosen, options, rng=rng).calls))

    def adjust(self, method: str | Method = "bh", *, key: str | None = None, rng: Rng = 0, **options: Any) -> Self:
        """Adjust for multiple testing. Fills `adj_p_value` of the results in `varm`.

        Returns:
            The experiment itself.

        Examples:
            >>> te.adjust("by").steps()["fdr"]["method"]
            'by'
        """
        return self._commit(*self._run(key, {"fdr": Call.of("fdr", method, options, rng)}))

    def shrink_effects(
        self,
        key: Key = None,
        *,
        across: str | None = None,
        method: str | Method | None = None,
        rng: Rng = 0,
        **options: Any,
    ) -> Self:
        """Give `results` the column `shrunken_log_fc`, for ranking: each effect's posterior mean.

        An imprecise effect is drawn further toward zero. No p-value changes. Writes to `varm`, where it stays until
        the test is run again.

        Args:
            key: The analysis, several contrasts, or the levels of `analyze_each`.
            across: `level` or `contrast` lets those borrow strength from each other, and adds the columns `lfsr`, the
                local false sign rate, and `sharing`. Without a key they are the latest call's. By default each
                analysis is shrunk by itself.
            method: A step that gives that column, in place of `adaptive_shrinkage` or `multivariate_shrinkage`.
            rng: A seed or generator, for a method that draws random numbers.
            **options: The method's options.

        Returns:
            The experiment itself.

        Examples:
            >>> top = te.shrink_effects().results().nlargest(10, "shrunken_log_fc")
        """
        call = Call.of("step", method or further.default_shrinkage(across), options, rng)
        return self._commit_step(*further.shrink(self._read_for(call, key, across), call, across))

    def run_step(
        self, method: str | Method, *, key: Key = None, across: str | None = None, rng: Rng = 0, **options: Any
    ) -> Self:
        """Run a plugin of the kind `step`, whose columns join `results` until the test is run again.

        Args:
            method: The step.
            key: The analysis, several contrasts, or the levels of `analyze_each`.
            across: For a step that reads many analyses at once, whether those are each contrast's analyses by
                `level`, or each level's by `contrast`. By default they are the levels, if the key has any. Without
                a key, the contrasts are those of the latest call.
            rng: A seed or generator, for a method that draws random numbers.
            **options: The method's options.

        Returns:
            The experiment itself.

        Examples:
            >>> "shrunken_log_fc" in te.run_step("adaptive_shrinkage").results()
            True
        """
        call = Call.of("step", method, options, rng)
        return self._commit_step(*further.run_step(self._read_for(call, key, across), call, across))

    def results(self, key: Key = None, *, names: str = "pertpy", alpha: float = 0.1) -> pd.DataFrame:
        """A row for every feature, in the object's order.

        Args:
            key: The analysis. Several contrasts, or the levels of `analyze_each`, give their tables one below the
                other, led by a column that names each.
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
            from 0.5 to 1, up to which the feature is called. Where cells are missing, `n_observed_<group>`
            counts each compared group's values. The columns of any further step follow, such as `lfsr`.

        Examples:
            >>> te.results().nsmallest(3, "p_value")["called"].tolist()
            ['by both', 'by both', 'by both']
        """
        return self._finished(key).stacked(lambda analysis: tables.results_table(analysis, names, alpha))

    def overview(self, keys: Sequence[str] | None = None, *, alpha: float = 0.1) -> pd.DataFrame:
        """Set analyses side by side; by default all that have been tested. The key of `analyze_each` gives its levels.

        Returns:
            A row for each, indexed by its key: `comparison`, `n_tested`, `n_called` at the FDR level `alpha`,
            `n_up` and `n_down` among those, the other counts of calls in `diagnostics`, and `n_warnings`.

        Examples:
            >>> te.overview()["comparison"].tolist()
            ['leukemia: AML minus ALL']
        """
        store = Store(self._adata)
        if keys is None and (store.keys or not store.keys_of_levels):
            keys = [key for key in store.keys if store.analysis(key).has("test")]
        is_empty = keys is not None and not isinstance(keys, str) and not len(keys)
        return tables.overview(Results(self._adata, []) if is_empty else self._finished(keys), alpha)

    def test_sets(
        self,
        sets: Mapping[str, Iterable[Any]] | pd.DataFrame | str | PathLike[str],
        method: str | Method = DEFAULT_SET_TEST,
        *,
        match: str | None = None,
        min_size: int = 2,
        key: Key = None,
        rng: Rng = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Test sets of features, such as pathways. The table is stored until a stage of the analysis is run again.

        Args:
            sets: A .gmt file; a table or its file, with a row for each set and member; or each set's name with its
                members.
            method: `competitive` asks whether a set's members differ more than other features do, and `self_contained`
                whether they differ at all. It may be a plugin.
            match: The column of `row_data` that holds the members' identifiers. By default they are looked up
                among the features' names, and then in a column of symbols or other identifiers.
            min_size: A set with fewer tested features is not tested.
            key: The analysis, several contrasts, or the levels of `analyze_each`, as in `results`.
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

        call = Call.of("set_test", method, options, rng)
        tested, refusals = run_sets(Store(self._adata).select(key), call, load_sets(sets), match, min_size)
        self._commit(tested, "sets", refusals)
        return tested.stacked(sets_table)

    def sets(self, key: Key = None) -> pd.DataFrame:
        """The table that `test_sets` stored, with a row for each set."""
        results = self._read(key)
        table = all_sets(results)
        return sets_table(results.analyses[0]) if table is None else table

    def summary(self, key: Key = None, *, alpha: float = 0.1) -> summary.Summary:
        """What was read, done and found at the FDR level `alpha`, in plain words. `key` is as in `results`.

        Returns:
            An object that prints as text, with a list of sentences in each of `answers`, `data`, `done`, `found`,
            `samples` and `warnings`.

        Examples:
            >>> te.summary().data[-1]
            '1,000 features by 38 samples.'
        """
        return summary.summarize(self._read(key), alpha)

    def diagnostics(self, key: str | None = None, *, alpha: float = 0.1) -> dict[str, Any]:
        """The summary's numbers: calls, the ordinary test's calls, effective sample size, inflation, warnings.

        Returns:
            A dictionary. It always has `n_samples`, `n_tested`, `n_called`, `n_called_unadjusted`, `null_scale` and
            `warnings`. Both answers add `n_called_cautious`, `n_called_unconfounded`, `n_called_by_both` and
            `n_in_conflict`.

        Examples:
            >>> te.diagnostics()["n_tested"]
            1000
        """
        analysis = self._finished(key).one()
        numbers = summary.diagnostics(analysis, alpha)
        return {**numbers, "warnings": [*staleness.stale_warnings(analysis), *numbers["warnings"]]}

    def steps(self, key: str | None = None) -> dict[str, Any]:
        """The record of each step run: method, package, options, seed, `info` and `notes`.

        Returns:
            A dictionary by step, as docs/storage.md specifies.

        Examples:
            >>> te.steps()["covariance"]["method"]
            'conditional'
        """
        return self._read(key).one().records()

    def covariance(self, key: str | None = None) -> Covariance:
        """The fitted covariances, over all samples and features. Those left out are independent.

        Returns:
            A `Covariance` with sides of the sizes `n_samples` and `n_features`, or None for one that was not fitted.

        Examples:
            >>> te.covariance().sample.to_dense().shape
            (38, 38)
        """
        analysis = model.resume(Store(self._adata).analysis(key).before("sphering")).analysis
        return analysis.covariance(*(np.ones(size, dtype=bool) for size in self.shape))

    def surrogates(self, key: str | None = None) -> pd.DataFrame:
        """The hidden variables that the sphering estimated, a row per sample; no columns if none.

        Returns:
            A table of shape `(n_samples, n_variables)`.

        Examples:
            >>> list(te.analyze(contrast=("leukemia", "AML", "ALL"), workflow="sva", n_sv=2).surrogates())
            ['sv1', 'sv2']
        """
        values = self._read(key).one().surrogates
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
        store = Store(self._adata)
        if key is None and not store.keys:
            return sample_quality(self._adata, None, group, layer)
        return store.select(key).stacked(lambda analysis: sample_quality(analysis.adata, analysis, group, layer))

    def variance_shares(
        self,
        design: str | None = None,
        *,
        hidden: bool = False,
        key: str | None = None,
        layer: str | None = None,
        transform: str | Method = "auto",
        drop_missing: bool = False,
        method: str | Method = DEFAULT_PARTITION,
        rng: Rng = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Divide each feature's variance among the terms of a design. No contrast is needed.

        Writes to `varm`, in place of any earlier shares. `shares` reads them, and `plot.variance_shares` draws them.

        Args:
            design: A formula such as `"~ (1|subject) + (1|site) + age"`. By default each column of the sample sheet
                that groups the samples is a random term, and each column of numbers a fixed one.
            hidden: Add the hidden factors of an analysis, as one term.
            key: That analysis. Its layer and transform are used, unless you name one.
            layer: As in `analyze`.
            transform: As in `analyze`.
            drop_missing: As in `analyze`.
            method: A plugin of the kind `partition`.
            rng: A seed or generator, for a method that draws random numbers.
            **options: Those of the method and the transform.

        Returns:
            A table of `n_features` rows that each sum to one, with a column for each grouping and fixed term, and
            `residual` last. A feature that cannot be fitted holds NaN.

        Examples:
            >>> list(te.variance_shares("~ (1|leukemia)"))
            ['leukemia', 'residual']
        """
        if key is not None and not hidden:
            raise InputError(
                "key= names the analysis whose hidden factors are added. Set hidden=True, or leave it out."
            )
        analysis = Store(self._adata).analysis(key) if hidden else None
        if analysis is not None and layer is None and transform == "auto":
            layer, transform, inherited = values_of(analysis)
            options = inherited | options
        chosen = {"partition": get_method("partition", method)}
        plan = route_options(TransformChoice.of(transform), chosen, options, {"checks": False}, rng=rng)
        found = variance_shares(self._adata, Request(design, {}, plan, layer, bool(drop_missing)), analysis)
        _warn(found.warnings, stacklevel=2)
        Store(self._adata).add_shares(found)
        return found.shares

    def shares(self) -> pd.DataFrame:
        """The table that `variance_shares` stored last."""
        found = Store(self._adata).shares()
        staleness.warn_if_stale(found, stacklevel=2)
        return found.shares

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

    def proportions(self, column: str, by: str | Sequence[str], *, min_cells: int = 10) -> Self:
        """A new experiment that counts the cells of each type in each sample. `analyze` tests which grow or shrink.

        Args:
            column: The column that gives each cell's type.
            by: The donor column, or several columns such as donor and visit.
            min_cells: Samples with fewer cells in all are dropped, and listed.

        Returns:
            An experiment of shape `(n_types, n_combinations)`, whose `col_data` is as after `pseudobulk`.

        Examples:
            >>> te.col_data["half"] = ["a", "b"] * 19
            >>> te.proportions("half", by="leukemia").shape
            (2, 2)
        """
        from transposable_core.single_cell.proportions import proportions

        return type(self)(proportions(self._adata, column, by, min_cells))

    def collapse(self, by: str, *, how: str = "mean") -> Self:
        """A new experiment with one feature for each gene, from the probes that measure it.

        A probe with several genes, as in `DDR1 /// MIR4640`, counts for each. One with none is left out.

        Args:
            by: The column of `row_data` that names the genes.
            how: `mean` for the probes' mean in each sample, as limma's `avereps`; `highest` for the probe with the
                highest mean over the samples; or `sum`, for counts.

        Returns:
            An experiment of shape `(n_genes, n_samples)` with no analyses, whose `row_data` has `n_collapsed`.

        Examples:
            >>> te.row_data["gene"] = [f"gene{number // 4}" for number in range(1000)]
            >>> te.collapse("gene").shape
            (250, 38)
        """
        from transposable_core.collapse import collapse

        return type(self)(collapse(self._adata, by, how))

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

        The analyses are stored under `key`, or else the column's name. The tables, the summary, further steps and
        the report cover them all when given that key, and by default if the object has no other analysis. `levels`
        gives each level's experiment. `analyses` and the latest analysis do not change.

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
        from transposable_core.single_cell import each

        if (contrast is None) == (contrasts is None):
            raise InputError("Give either contrast= or contrasts=.")
        named: dict[str, Any]
        if contrasts is None:
            named = {arguments.get("key", DEFAULT_KEY): contrast}
        elif "key" in arguments:
            raise InputError("'key' does not apply here. Give contrasts= a dictionary of them by name.")
        else:
            named = spell_out(contrasts, each.sheet_of(self._adata, is_summed=pseudobulk is not None))
        key = arguments.pop("key", by)
        request = Request.of(design, named, arguments, named=contrasts is not None)
        results = each.analyze_each(self._adata, by, request, pseudobulk, min_cells)
        table = results.stacked(tables.results_table)
        _warn([*results.warnings_since("design"), *results.warnings], stacklevel=2)
        if self._adata.is_view and self._adata.isbacked:
            text = (
                "A subset of a backed file cannot keep results, so they are only returned. Load it with copy() first."
            )
            warnings.warn(text, UserWarning, stacklevel=2)
        else:
            Store(self._adata).add_levels(key, results, each.columns_read(results, pseudobulk))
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
        results = Store(self._adata).levels(key)
        staleness.warn_if_stale(*results.analyses, stacklevel=2)
        parts = results.levels
        for part in parts.values():
            Store(part.adata).add(part.analyses)
        return {level: type(self)(part.adata) for level, part in parts.items()}

    def to_scanpy(
        self,
        key: Key = None,
        *,
        key_added: str = "rank_genes_groups",
        contrast: str | None = None,
        answer: str | None = None,
    ) -> AnnData:
        """Fill `uns[key_added]` as scanpy's getters and plots expect, and return `adata`.

        A contrast gives a group for its level, and for the reference too if the column has no third. Several
        contrasts against one reference, such as the rest or a control, give a group each.

        Args:
            key: The analysis or several contrasts; by default those of the latest call. The key of `analyze_each`
                gives a group for each level.
            key_added: The name in `uns`.
            contrast: Which of the contrasts of `analyze_each`, if that ran several.
            answer: Whose statistics to give; by default the leading answer's. For markers take `unconfounded`,
                since the cautious answer can take a cell type's whole programme for a batch.

        Examples:
            >>> te.to_scanpy().uns["rank_genes_groups"]["names"].dtype.names
            ('AML', 'ALL')
        """
        from transposable_core.single_cell.scanpy import latest_call, to_scanpy

        results = self._finished(key)
        return to_scanpy(latest_call(results) if key is None else results, key_added, contrast, answer)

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
        key: Key = None,
        names: str = "pertpy",
        alpha: float = 0.1,
    ) -> None:
        """Save `results`, which takes the same arguments, with the features' metadata: as `.xlsx`, `.tsv` or `.csv`.

        In a workbook names stay text, and further worksheets hold the overview, any sets, the methods and warnings.

        Examples:
            >>> te.write_results("results.tsv", names="limma")
        """
        from transposable_core.report.workbook import write_results

        write_results(self._finished(key), path, names, alpha)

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
        """Write one HTML file that stands alone, in which to explore the findings, the features and the samples.

        It has every contrast of the object, or every level of `analyze_each`. With no analysis, it shows the samples.

        Args:
            path: The file.
            key: The analysis that the page opens on, or the key of `analyze_each`.
            alpha: The FDR level that it opens on.

        Examples:
            >>> te.report("report.html", alpha=0.05)  # doctest: +SKIP
        """
        from transposable_core.report import write_report, write_samples_report

        summary.check_level(alpha)
        store = Store(self._adata)
        if key is None and not (store.keys or store.keys_of_levels):
            write_samples_report(self._adata, path)
            return
        if key is None and store.keys:
            # Of contrasts that were run together, a reader starts with the first.
            key = store.run_with(store.keys[-1])[0]
        write_report(self._finished(key), path, alpha)

    def _read(self, key: Key, stacklevel: int = 3) -> Results:
        results = Store(self._adata).select(key)
        staleness.warn_if_stale(*results.analyses, stacklevel=stacklevel)
        return results

    def _read_for(self, step: Call, key: Key, across: str | None) -> Results:
        store = Store(self._adata)
        results = store.select_several(key, across) if "many" in step.method.needs else store.select(key)
        staleness.warn_if_stale(*results.analyses, stacklevel=3)
        return results

    def _finished(self, key: Key) -> Results:
        results = self._read(key, stacklevel=4)
        for analysis in results.analyses:
            analysis.require("test")
        return results

    def _run(self, key: str | None, calls: Mapping[str, Call]) -> tuple[Results, str]:
        """A stored analysis after some stages, and the first of those."""
        first = next(iter(calls))
        # What the stage itself read before may have changed, since it is about to be run again.
        work = model.resume(Store(self._adata).analysis(key).before(first))
        checks = checks_of(work.analysis) if "test" in calls else None
        return Results(self._adata, [model.run_stages(work, calls, checks).finished()]), first

    def _commit(self, results: Results, first: str = "design", refusals: Sequence[str] = ()) -> Self:
        # Warn first: where warnings are errors, the object must stay as it was.
        _warn([*refusals, *results.warnings_since(first)], stacklevel=3)
        Store(self._adata).save(results)
        return self

    def _commit_step(self, results: Results, refusals: Sequence[str]) -> Self:
        said = results.attributed(
            lambda each: [note["text"] for note in each.further_steps[-1].notes if note["warning"]]
        )
        _warn([*refusals, *said], stacklevel=3)
        Store(self._adata).save(results)
        return self


def _warn(texts: Iterable[str], stacklevel: int) -> None:
    """The notes of a run become warnings here, and nowhere below."""
    for text in texts:
        warnings.warn(text, TransposableWarning, stacklevel=stacklevel + 1)
