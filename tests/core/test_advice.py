"""Advice in a message works when it is followed."""

import re
import warnings

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study

pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")

N = 24
COLUMNS = {
    "run": [f"r{i % 3}" for i in range(N)],
    "cage": [f"c{i // 3}" for i in range(N)],
    "litter": [f"l{min(i // 4, 4) + (i > 21)}" for i in range(N)],
    "pair": [f"p{i % 12}" for i in range(N)],
    "site": ["x"] * 12 + ["y"] * 12,
    "month": [0, 4, 12] * 8,
}


def study(follows=None):
    te = small_study(600, N, **COLUMNS)
    if follows:
        codes = np.unique(COLUMNS[follows], return_inverse=True)[1]
        factors = np.random.default_rng(1).normal(size=(codes.max() + 1, 2))[codes]
        te.adata.X += factors @ np.random.default_rng(2).normal(size=(2, 600))
    return te


def told(te, design=None, **options):
    """The refusal of an analysis, or else its warnings and its summary."""
    with warnings.catch_warnings(action="ignore"):
        try:
            summary = te.analyze(design, **{"contrast": CONTRAST, **options}).summary()
        except tx.InputError as error:
            return str(error)
    return " ".join([*summary.warnings, *summary.answers, *summary.done])


@pytest.mark.parametrize("block", [None, "pair", "cage"])
@pytest.mark.parametrize("follows", ["run", "cage", "litter"])
def test_a_column_that_hidden_structure_follows_is_sent_only_where_it_can_go(follows, block):
    te = study(follows)
    options = {"block": block} if block else {}
    text = told(te, **options)
    covariates = re.findall(r"'(\w+)'", found[1]) if (found := re.search(r"put (.*) in the design", text)) else []
    blocks = re.findall(r"set block='(\w+)'", text)
    assert block not in covariates
    assert not (block and blocks)
    if block is None:
        assert follows in (covariates if follows == "run" else blocks)
    te.analyze(" + ".join(["~ group", *covariates]), contrast=CONTRAST, block=next(iter(blocks), block))
    assert not set(covariates + blocks) & set(te.diagnostics().get("structure_follows", ()))


def test_a_column_with_gaps_is_named_without_advice():
    te = study("run")
    te.col_data.loc["s0", "run"] = None
    assert "follows 'run'" in told(te)
    assert not re.search("(put|block=).*'run'", told(te))


# What is asked, the advice that it draws, and what is changed in following that.
CASES = [
    (
        {"design": "~ cage + group"},
        "only as block='cage'",
        {"design": None, "workflow": "block", "block": "cage"},
    ),
    ({"design": "~ site + group"}, r"Drop that from the design\.$", {"design": None}),
    ({"design": "~ cage + group"}, r"or as \(1\|cage\)", {"design": "~ group + (1|cage)"}),
    ({"design": "~ group + (1|cage)", "workflow": "sva"}, "default workflow or 'mixed'", {"workflow": "mixed"}),
    ({"design": "~ group + (group|pair)"}, r"Use \(1\|pair\) alone", {"design": "~ group + (1|pair)"}),
    ({"design": "~ run + group + (1|run)"}, "in one way only", {"design": "~ run + group"}),
    (
        {"workflow": "combat", "batch": "cage"},
        "use the workflow 'block'",
        {"workflow": "block", "batch": None, "block": "cage"},
    ),
    ({"workflow": "combat", "batch": "pair"}, "Put the batch in the design too", {"design": "~ pair + group"}),
    ({"design": "~ batch * group", "contrast": "batch:group", "block": "batch"}, "leave out block=", {"block": None}),
    ({"sphering": "noise", "block": "cage"}, "sphering='gls'", {"sphering": "gls"}),
    ({"test": "welch"}, "a sphering that keeps it", {"sphering": "none"}),
    ({"fdr": "permutation", "min_log_fc": 1}, "keep the default fdr", {"fdr": None}),
    ({"workflow": "moderated", "max_imbalance": 0.8}, "keep the default workflow", {"workflow": None}),
    ({"workflow": "sva", "n_sv": 40}, "leave it out", {"n_sv": None}),
    ({"transform": "m_values", "layer": "negative"}, "'log2' or 'none'", {"transform": "none"}),
    ({"transform": "counts", "layer": "negative"}, "'log2' or 'none'", {"transform": "log2"}),
]


@pytest.mark.parametrize(("asked", "advice", "change"), CASES, ids=[case[1] for case in CASES])
def test_following_the_advice_ends_the_complaint(asked, advice, change):
    te = study("cage")
    te.adata.layers["negative"] = te.adata.X - 7
    assert re.search(advice, told(te, **asked))
    te = tx.TransposableExperiment(te.adata.copy())
    followed = {name: value for name, value in (asked | change).items() if value is not None}
    assert not re.search(advice, told(te, key="followed", **followed))
    assert "followed" in te.analyses


def test_no_design_is_advised_for_blocks_that_are_the_groups():
    text = told(study(), block="site")
    assert "cannot be told from one between the blocks" in text
    assert "design" not in text


def test_cells_that_were_tested_by_their_donors_are_not_told_to_name_them():
    donors = np.arange(520) // 52
    te = experiment_of(np.random.default_rng(0).normal(size=(60, 520)), donor=[f"d{i}" for i in donors])
    assert "with block= the donor column" in told(te, workflow="moderated")
    for options in ({"workflow": "block"}, {}):
        assert "with block=" not in told(te, block="donor", **options)
