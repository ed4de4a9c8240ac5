"""Shares of variance: against lme4 and closed forms, from the sheet alone, with hidden factors, and as stored."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, experiment_of, snapshot
from transposable_core.cli import app

PEER = Path(__file__).parents[1] / "peers" / "lmertest"
DESIGN = "~ (1|subject) + (1|site) + age"
SUBJECT, SITE = np.arange(120) // 4, np.random.default_rng(0).permutation(120) % 10


def study(hidden=0.0, n_features=150, **columns):
    """The subjects give 4 parts of the variance, the sites 2, age 1 and the noise 3."""
    rng = np.random.default_rng(1)
    values = rng.normal(0, 3**0.5, (n_features, 120)) + rng.normal(0, 2, (n_features, 30))[:, SUBJECT]
    values += rng.normal(0, 2**0.5, (n_features, 10))[:, SITE] + np.sin(np.arange(120) * 2.0) * 2**0.5
    values += hidden * np.outer(rng.choice([-1, 1], n_features), rng.normal(size=120))
    return experiment_of(values, subject=SUBJECT, site=[f"c{each}" for each in SITE], **columns)


def test_the_shares_are_those_that_were_simulated():
    shares = study().variance_shares(DESIGN)
    assert list(shares) == ["subject", "site", "age", "residual"]
    assert_allclose(shares.sum(axis=1), 1)
    assert_allclose(shares.mean(), [0.4, 0.2, 0.1, 0.3], atol=0.02)


def test_random_shares_are_in_the_ratios_of_lme4s_components():
    table = pd.read_csv(PEER / "study.csv").rename(index="s{}".format)
    te = tx.TransposableExperiment.from_frame(table.filter(regex=r"^y\.").T, col_data=table.iloc[:, :8])
    shares = te.variance_shares("~ arm + rin + (1|subject) + (1|batch)", transform="none")
    theirs = pd.read_csv(PEER / "lmertest.csv").query("case == 'crossed'")
    theirs = theirs.pivot(index="feature", columns="quantity", values="value")
    for name in ("subject", "batch"):
        ratios = theirs[f"variance_{name}"] / theirs["variance_residual"]
        assert_allclose(shares[name] / shares["residual"], ratios, rtol=1e-4, atol=1e-8)


def test_fixed_terms_alone_follow_the_sums_of_squares_in_any_coding():
    te = study(n_features=5)
    shares = te.variance_shares("~ group * batch")
    values = te.layer().to_numpy()
    group, batch = (np.where(te.col_data[name] == te.col_data[name].iloc[0], 1, -1) for name in ("group", "batch"))
    squares = np.square(values @ np.column_stack([group, batch, group * batch])) / 120
    residual = (120 * values.var(axis=1) - squares.sum(axis=1)) / 116
    assert_allclose(shares.iloc[:, :3].div(shares["residual"], axis=0), squares / 119 / residual[:, None])
    assert_allclose(te.variance_shares("~ C(group, Sum) * batch"), shares)


def test_without_a_formula_the_sheet_decides_and_says_what_it_left():
    twins = {"person": [f"p{each}" for each in SUBJECT], "age in months": 480 + 120 * np.sin(np.arange(120) * 2.0)}
    te = study(n_features=30, **twins, name=list(map("n{}".format, range(120))), lab="x", rin=[np.nan, *range(119)])
    with pytest.warns(tx.TransposableWarning) as caught:
        shares = te.variance_shares()
    assert list(shares) == ["group", "batch", "subject", "site", "age", "residual"]
    said = " ".join(str(each.message) for each in caught)
    assert "'person' cannot be told apart from 'subject'" in said
    assert "'age in months' cannot be told apart" in said
    assert "'rin'" in said
    with pytest.raises(tx.InputError, match=r"No column .* 'lab' \(one value only\)"):
        tx.TransposableExperiment(ad.AnnData(te.adata.X, te.col_data[["lab"]])).variance_shares()


@pytest.mark.parametrize(
    "arguments",
    [
        {"design": "~ group + age + (1|subject) + (1|site)"},
        {"design": "~ site + age + batch", "contrast": "batch", "block": "subject"},
    ],
)
def test_hidden_factors_take_their_share_from_the_residual(arguments):
    te = study(hidden=10**0.5, n_features=300)
    assert te.variance_shares(DESIGN)["residual"].mean() > 0.55
    te.analyze(**{"contrast": CONTRAST, **arguments}, checks=False)
    shares = te.variance_shares(DESIGN, hidden=True).mean()
    assert list(shares.index) == ["subject", "site", "age", "hidden", "residual"]
    assert shares["hidden"] > 0.2
    assert shares["residual"] < 0.45


def test_hidden_factors_bring_their_analysis_s_layer_and_transform():
    te = study(hidden=3, n_features=100)
    expected = te.analyze(contrast=CONTRAST, transform="none", normalize="median", checks=False).variance_shares(
        DESIGN, hidden=True, transform="none", normalize="median"
    )
    te.adata.layers["logs"], te.adata.X = te.adata.X, np.abs(te.adata.X)
    te.analyze(contrast=CONTRAST, layer="logs", transform="none", normalize="median", checks=False)
    assert_allclose(te.variance_shares(DESIGN, hidden=True), expected)


def test_refusals_change_nothing():
    te = study(n_features=20, residual=SITE).analyze(contrast=CONTRAST, workflow="moderated")
    before = snapshot(te.adata)
    for arguments, message in [
        ({"design": DESIGN, "hidden": True}, "looked for no hidden factors"),
        ({"key": "default"}, "Set hidden=True"),
        ({"design": "~ (1|residual)"}, "Rename that"),
        ({"design": "~ 0 + age"}, "keep its intercept"),
    ]:
        with pytest.raises(tx.InputError, match=message):
            te.variance_shares(**arguments)
    with pytest.raises(tx.InputError, match="Call variance_shares"):
        tx.plot.variance_shares(te)
    assert snapshot(te.adata) == before


def test_they_are_stored_replaced_subset_and_known_to_be_stale(tmp_path):
    te = study(n_features=20, **{"a/b": SITE})
    te.variance_shares("~ age")
    n_arrays = len(te.adata.varm)
    shares = te.variance_shares("~ (1|`a/b`) + (1|subject)")
    assert len(te.adata.varm) == n_arrays
    assert te.analyses == []
    te.write(tmp_path / "study.h5ad")
    again = tx.read(tmp_path / "study.h5ad")
    pd.testing.assert_frame_equal(again[::-2].shares(), shares[::-2])
    pd.testing.assert_frame_equal(again.T.T.shares(), shares)
    ax = tx.plot.variance_shares(again, ax=Figure().subplots())
    assert ax.get_yticklabels()[-1].get_text() == f"subject ({shares['subject'].median():.0%})"
    again.col_data["subject"] //= 2
    with pytest.warns(tx.TransposableWarning, match=r"stale. Run variance_shares\(\) again"):
        again.shares()


def test_the_command_writes_the_table_the_picture_and_the_experiment(tmp_path):
    te = study(n_features=20)
    te.write(tmp_path / "study.h5ad")
    done = CliRunner().invoke(
        app, ["shares", str(tmp_path / "study.h5ad"), "--design", DESIGN, "--out", str(tmp_path / "out")]
    )
    shares = te.variance_shares(DESIGN)
    assert f"{shares['subject'].median():.1%}  subject" in done.output
    assert_allclose(pd.read_csv(tmp_path / "out/variance_shares.tsv", sep="\t", index_col=0), shares)
    assert_allclose(tx.read(tmp_path / "out/experiment.h5ad").shares(), shares)
    assert (tmp_path / "out/variance_shares.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "out/results.tsv").touch()
    again = CliRunner().invoke(app, ["shares", str(tmp_path / "study.h5ad"), "--out", str(tmp_path / "out")])
    assert "Choose another --out" in again.output
