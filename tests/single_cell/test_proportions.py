import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given, settings
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from transposable_core.report.paragraph import describe
from transposable_core.storage.store import Store

HOW = {"contrast": CONTRAST, "transform": "proportions"}


def cell_counts(seed=0, n_types=12, n_samples=20, totals=3000, changes=(), visits=1):
    """Types from common to rare, which vary by donor. `changes` multiply the first ones in the treated half."""
    rng = np.random.default_rng(seed)
    spread = rng.uniform(0.15, 0.4, (n_types, 1))
    amounts = np.geomspace(1, 0.002, n_types)[:, None] * np.exp(spread * rng.normal(size=(n_types, n_samples)))
    amounts[: len(changes), n_samples // 2 :] *= np.reshape(changes, (-1, 1))
    amounts = amounts.repeat(visits, axis=1) * np.exp(0.1 * rng.normal(size=(n_types, n_samples * visits)))
    return rng.multinomial(totals, (amounts / amounts.sum(axis=0)).T).T.astype(float)


def results_of(counts, design=None, **options):
    return experiment_of(counts).analyze(design, **HOW | options, checks=False).results()


def test_a_tripled_type_is_the_only_finding_and_has_its_fold_change():
    te = experiment_of(cell_counts(n_samples=60, changes=[3])).analyze(**HOW)
    table = te.results()
    assert table.index[table["adj_p_value"] <= 0.1].tolist() == ["g0"]
    np.testing.assert_allclose(table["log_fc"], np.log2([3, *[1] * 11]), atol=0.35)
    said = " ".join(te.summary().done)
    assert "cannot be learnt from 12 cell types, so none was removed" in said
    shares = np.log2(te.layer().to_numpy()[0] / 3000)
    shift = float(said.partition("add ")[2].split()[0])
    assert table["log_fc"].iloc[0] + shift == pytest.approx(shares[30:].mean() - shares[:30].mean(), abs=0.01)
    assert "unconfounded_p_value" not in table
    paragraph = describe(Store(te.adata).select(None), 0.1)["default"].text
    assert (paragraph.count("No hidden batches were estimated"), paragraph.count("moderated t-test")) == (1, 1)


def test_a_minority_of_types_that_grow_together_stays_out_of_the_reference():
    tables = [results_of(cell_counts(seed, 10, 24, 20_000, changes=[2, 2, 2])) for seed in range(20)]
    np.testing.assert_allclose(np.mean([table["log_fc"][:8] for table in tables], axis=0), [1] * 3 + [0] * 5, atol=0.12)


@pytest.mark.parametrize("odd", [[9, 1] + [0] * 10, [3000] + [0] * 11], ids=["tiny", "of one type"])
def test_odd_samples_do_not_spoil_the_others(odd):
    counts = cell_counts(n_samples=60, changes=[1, 1, 1, 1, 3])
    counts[:, [0, 1]] = np.transpose([odd, odd])
    table = results_of(counts)
    assert table["log_fc"].iloc[4] == pytest.approx(np.log2(3), abs=0.35)
    assert table["p_value"].idxmin() == "g4"


def test_a_reference_settles_which_types_changed_when_most_did():
    counts = cell_counts(n_types=6, n_samples=60, totals=50_000, changes=[2] * 4)
    np.testing.assert_allclose(results_of(counts)["log_fc"][:4], 0, atol=0.4)
    np.testing.assert_allclose(results_of(counts, reference=["g4", "g5"])["log_fc"], [1, 1, 1, 1, 0, 0], atol=0.3)
    table = results_of(counts, reference=["g4"])
    assert table["status"].tolist() == [*["ok"] * 4, "the reference", "ok"]


@pytest.mark.parametrize(
    "setting",
    [{}, {"n_samples": 6}, {"n_samples": 200, "totals": np.repeat([2000, 400], 100)}],
    ids=["plain", "small", "shallow"],
)
def test_null_p_values_hold_their_level(setting):
    tables = [results_of(cell_counts(seed, 30, **setting)) for seed in range(30)]
    assert 0.025 < np.mean([table["p_value"] <= 0.05 for table in tables]) < 0.07
    # The rarest types are those whose logs the number of cells could bias.
    assert abs(np.nanmean([table["statistic"][-5:] for table in tables])) < 0.25


@pytest.mark.parametrize("how", [{"design": "~ group + (1|donor)"}, {"block": "donor"}], ids=["term", "block"])
def test_repeated_visits_are_not_taken_for_donors(how):
    donors = np.repeat([f"d{number}" for number in range(12)], 5)
    studies = [experiment_of(cell_counts(seed, 30, 12, visits=5), donor=donors) for seed in range(8)]
    rates = [
        np.mean([te.analyze(**HOW, **given, checks=False).results()["p_value"] <= 0.05 for te in studies])
        for given in (how, {})
    ]
    assert rates[0] < 0.09
    assert rates[1] > 0.2


def test_a_sample_with_few_cells_counts_for_little():
    totals = np.tile([20_000, 20_000, 60], 8)
    errors = []
    for seed in range(10):
        counts = cell_counts(seed, n_samples=24, totals=totals)
        logs = np.log2((counts + 0.5) / totals)
        errors.append([results_of(counts)["log_fc"][6:], (logs[:, 12:].mean(axis=1) - logs[:, :12].mean(axis=1))[6:]])
    ours, unweighted = np.square(errors).mean(axis=(0, 2))
    assert ours < unweighted


def test_slopes_and_joint_tests_find_the_type_that_changes():
    te = experiment_of(cell_counts(n_samples=30, changes=[4]), stage=np.repeat(list("abcdef"), 5), dose=np.arange(30.0))
    for contrast in ("stage", "dose"):
        table = te.analyze(contrast=contrast, transform="proportions", workflow="unconfounded").results()
        assert table.index[table["adj_p_value"] <= 0.05].tolist() == ["g0"]


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_neither_order_nor_the_side_nor_an_absent_type_matter(seed):
    counts = cell_counts(seed, changes=[2])
    first = results_of(counts)
    second = results_of(np.vstack([np.zeros(20), counts])[::-1, ::-1])
    assert second["status"].iloc[-1] == "no cells"
    np.testing.assert_allclose(first["statistic"], -second["statistic"][-2::-1], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda counts: counts / 3000, {}, "These are shares"),
        (lambda counts: counts / 30, {}, "These are shares"),
        (lambda counts: np.where(counts == 0, np.nan, counts), {}, "Give 0 for a type that was not seen"),
        (lambda counts: counts - 1, {}, "negative numbers of cells"),
        (lambda counts: counts[:1], {}, "at least two types"),
        (lambda counts: counts, {"max_imbalance": 0.8}, "No hidden batch is learnt"),
        (lambda counts: counts, {"reference": ["g11"]}, "have no cells in the samples"),
        (lambda counts: counts, {"reference": "g1"}, r"For one feature, give \['g1'\]"),
        (lambda counts: counts, {"reference": ["T cell"]}, "features that the data lacks"),
    ],
)
def test_what_is_no_table_of_cell_counts_is_refused(change, options, message):
    with pytest.raises(tx.InputError, match=message):
        results_of(change(cell_counts()), **options)


def test_counts_named_like_cell_types_point_to_the_transform():
    te = experiment_of(cell_counts(n_types=30, totals=50_000))
    te.analyze(contrast=CONTRAST, workflow="moderated", checks=False)
    te.adata.var_names = [f"CD{number} T cell" for number in range(30)]
    with pytest.warns(tx.TransposableWarning, match="taken for genes. For cell types, set transform='proportions'"):
        te.analyze(contrast=CONTRAST, workflow="moderated", checks=False)


@pytest.fixture
def cells():
    counts = cell_counts(n_types=5, n_samples=10, totals=300, changes=[4]).astype(int)
    kind, donor = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    sheet = pd.DataFrame({"kind": np.array(list("VWXYZ"))[kind], "donor": [f"d{each}" for each in donor]})
    sheet["group"] = np.where(donor >= 5, "treated", "control")
    return tx.TransposableExperiment(AnnData(np.ones((len(sheet), 2)), obs=sheet.rename(index=str)))


def test_cells_are_counted_and_the_table_knows_what_it_is_after_a_file(cells, tmp_path):
    cells.proportions("kind", by="donor").write(tmp_path / "counts.h5ad")
    table = tx.read(tmp_path / "counts.h5ad")
    np.testing.assert_array_equal(table.layer(), pd.crosstab(cells.col_data["kind"], cells.col_data["donor"]))
    assert list(table.col_data) == ["donor", "group", "n_cells"]
    found = table.analyze(contrast=CONTRAST).results()
    assert table.steps()["design"]["transform"] == "proportions"
    assert found.index[found["adj_p_value"] <= 0.1].tolist() == ["V"]


def test_cells_without_a_type_and_tiny_samples_are_left_out_and_said(cells):
    cells.col_data.loc[["0", "1"], "kind"] = None
    cells.col_data.loc["2", "donor"] = "stray"
    with pytest.warns(tx.TransposableWarning) as said:
        table = cells.proportions("kind", by="donor")
    assert [str(each.message)[:27] for each in said] == ["2 cells were left out: no v", "Left out for having fewer t"]
    assert table.layer().sum() == table.col_data["n_cells"].sum() == 2997


def test_what_cannot_be_counted_is_refused(cells):
    with pytest.raises(tx.InputError, match="Take it out of by"):
        cells.proportions("kind", by=["donor", "kind"])
    with pytest.raises(tx.InputError, match="not single cells"):
        cells.pseudobulk(["donor", "kind"], min_cells=0).proportions("kind", by="donor")
    with pytest.raises(tx.InputError, match="at least two types"):
        cells[:, cells.col_data["kind"] == "V"].proportions("kind", by="donor")
