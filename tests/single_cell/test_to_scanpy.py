import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from io_helpers import read_plain

LABELS = {
    "text": (["control"] * 8 + ["treated"] * 8, "treated", "control"),
    "slashes": (["wt/wt"] * 8 + ["ko/ko, ü"] * 8, "ko/ko, ü", "wt/wt"),
    "integers": ([0] * 8 + [1] * 8, "1", "0"),
    "spaces": (["a "] * 8 + ["b", " b"] * 4, "b", "a"),
}


def test_beside_a_third_level_the_reference_is_no_group_of_its_own():
    te = small_study(40, group=["c"] * 3 + ["a"] * 5 + ["b"] * 8)
    adata = te.analyze(contrast=("group", "b", "a"), workflow="moderated").to_scanpy()
    assert [ax.get_title() for ax in sc.pl.rank_genes_groups(adata, n_genes=3, show=False)] == ["b vs. a"]
    found = sc.get.rank_genes_groups_df(adata, "b").set_index("names")
    np.testing.assert_array_equal(found["pvals"], te.results()["p_value"][found.index])
    plt.close("all")


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize("labels", LABELS)
def test_scanpy_reads_both_groups_after_a_round_trip(labels, suffix, tmp_path):
    group, level, reference = LABELS[labels]
    te = small_study(40, group=group)
    te.adata.X[:, 30] = 1
    te.analyze(contrast=("group", level, reference), workflow="moderated").to_scanpy()
    assert list(te.col_data["group"]) == group
    te.write(tmp_path / f"out.{suffix}")
    adata = read_plain(tmp_path / f"out.{suffix}")
    for name, sign in ((level, 1), (reference, -1)):
        found = sc.get.rank_genes_groups_df(adata, name)
        assert found["scores"].is_monotonic_decreasing
        assert found.set_index("names").loc["g30"].tolist() == [0, 0, 1, 1]
        found = found[found["names"] != "g30"]
        wanted = te.results().drop("g30").sort_values("statistic", ascending=sign < 0)
        assert list(found["names"]) == list(wanted.index)
        np.testing.assert_array_equal(found[["scores", "logfoldchanges"]], sign * wanted[["statistic", "log_fc"]])
        np.testing.assert_array_equal(found[["pvals", "pvals_adj"]], wanted[["p_value", "adj_p_value"]])
    best = te.results()["statistic"].idxmax()
    dots = sc.pl.rank_genes_groups_dotplot(adata, groups=[level, reference], n_genes=2, return_fig=True)
    assert dots.dot_color_df[best].idxmax() == level
    # Drawing takes long, and the file's format plays no part in it.
    if suffix == "h5ad":
        assert sc.pl.rank_genes_groups(adata, n_genes=3, show=False)[0].texts[0].get_text() == best
        assert sc.pl.rank_genes_groups_dotplot(adata, n_genes=2, show=False)["mainplot_ax"].collections
    plt.close("all")


@pytest.mark.parametrize(
    ("base", "recorded", "transform"),
    [(None, True, "auto"), (None, True, "none"), (2, True, "auto"), (10, True, "auto"), (None, False, "auto")],
)
def test_fold_changes_are_log2_and_can_be_drawn_beside_untested_genes(base, recorded, transform):
    mean = np.full((60, 24), 200.0)
    mean[:5, 12:] *= 4
    mean[30:] = 1
    mean[-1] = 0
    te = experiment_of(np.random.default_rng(0).poisson(mean).astype(float))
    sc.pp.log1p(te.adata, base=base)
    if not recorded:
        del te.adata.uns["log1p"]
    adata = te.analyze(contrast=CONTRAST, workflow="moderated", transform=transform).to_scanpy()
    dots = sc.pl.rank_genes_groups_dotplot(
        adata, var_names=["g0", "g1", "g59"], values_to_plot="logfoldchanges", dendrogram=False, return_fig=True
    )
    np.testing.assert_allclose(dots.dot_color_df.loc["treated"], [2, 2, 0], atol=0.1)


def test_a_view_leaves_its_parent_alone():
    te = small_study().analyze(contrast=CONTRAST, workflow="moderated")
    before = te.to_scanpy().uns["rank_genes_groups"]["names"]
    part = tx.TransposableExperiment(te.adata[:, :5]).to_scanpy()
    assert len(part.uns["rank_genes_groups"]["names"]) == 5
    assert te.adata.uns["rank_genes_groups"]["names"] is before


def test_refusals():
    te = small_study().analyze(contrast="age", workflow="moderated")
    with pytest.raises(tx.InputError, match="between two groups"):
        te.to_scanpy()
    with pytest.raises(tx.InputError, match="key_added"):
        te.analyze(contrast=CONTRAST, workflow="moderated").to_scanpy(key_added="transposable")
    assert list(te.adata.uns) == ["transposable"]


def screen():
    values = 8 + np.random.default_rng(0).normal(size=(200, 20))
    values[:3] += 6 * np.eye(3, 4, 1).repeat(5, axis=1)
    return experiment_of(values, guide=np.repeat(["NT", "a", "b", "c"], 5))


@pytest.mark.parametrize("answer", [None, "cautious", "unconfounded"])
def test_every_perturbation_against_the_control_is_a_group_under_the_answer_asked_for(answer):
    te = screen()
    te.analyze_contrasts(contrasts=[("guide", "each", "NT")])
    ranked = te.to_scanpy(answer=answer).uns["rank_genes_groups"]
    assert (ranked["names"].dtype.names, ranked["params"]["reference"]) == (("a", "b", "c"), "NT")
    assert list(ranked["names"][0]) == ["g0", "g1", "g2"]
    expected = te.results(te.analyses[1])["unconfounded_p_value" if answer == "unconfounded" else "p_value"]
    np.testing.assert_array_equal(ranked["pvals"]["b"], expected[ranked["names"]["b"]])
    with pytest.raises(tx.InputError, match=r"no answer 'bold'\. Choose from 'cautious', 'unconfounded'"):
        te.to_scanpy(answer="bold")


def test_contrasts_with_another_reference_are_not_left_out_in_silence():
    te = screen()
    te.analyze_contrasts(
        contrasts=[("guide", "a", "b"), ("guide", "a", "NT"), ("guide", "c", "NT")], workflow="moderated"
    )
    with pytest.warns(UserWarning, match=r"does not get 'guide_a_vs_b'\. Choose with key="):
        assert te.to_scanpy().uns["rank_genes_groups"]["names"].dtype.names == ("a", "c")
