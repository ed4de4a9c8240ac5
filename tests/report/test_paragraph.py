import re

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from transposable_core.report.paragraph import describe
from transposable_core.storage.store import Store


def described(te):
    return describe(Store(te.adata).select(None), 0.1)[te.analyses[-1]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "allows for hidden batches"),
        ({"workflow": "unconfounded"}, "assumes that no hidden batch"),
        pytest.param(
            {"block": "batch"},
            "samples of the same batch treated as repeated measures",
            marks=pytest.mark.filterwarnings("ignore:One residual degree of freedom"),
        ),
        ({"workflow": "block", "block": "batch"}, "with batch as a random effect"),
        ({"workflow": "combat", "batch": "batch"}, "ComBat batch correction (Johnson, Li and Rabinovic, 2007)"),
        ({"workflow": "sva", "n_sv": 2}, "This added 2 covariates"),
        ({"workflow": "ruv", "controls": ["g50", "g51", "g52", "g53"], "k": 1}, "negative control features"),
        ({"workflow": "standard"}, "an ordinary t-test"),
        ({"workflow": "moderated"}, "the method of Benjamini and Hochberg (1995)"),
    ],
)
def test_each_workflow_reads_as_prose_and_lists_what_it_cites(options, words):
    paragraph = described(small_study(60).analyze(contrast=CONTRAST, **options))
    assert words in paragraph.text
    assert not re.search(r"[_“\[{]|(?<!\(n) = |True|None|\bgls\b", paragraph.text)
    years = re.findall(r"\b(?:19|20)\d\d\b", paragraph.text)
    assert sorted(years) == sorted(re.search(r"\((\d{4})\)", each)[1] for each in paragraph.references)


@pytest.mark.parametrize(
    ("mean", "workflow", "cited"),
    [(200, "moderated", {"Robinson"}), (200, "voom", {"Robinson", "Law"}), (0.5, "moderated", set())],
)
def test_a_transform_cites_only_what_it_did(mean, workflow, cited):
    te = experiment_of(np.random.default_rng(0).poisson(mean, (200, 60)))
    te.analyze(contrast=CONTRAST, workflow=workflow, transform="voom" if workflow == "voom" else "counts")
    assert {each.split()[0] for each in described(te).references} == {"Benjamini", "Smyth", *cited}


def test_a_plugin_with_no_title_is_described_by_its_summary():
    @tx.method("fdr", reference="Dunn (1961), JASA 56:52")
    def one_step(p_values):
        """Multiply by the number of tests."""
        return np.minimum(1, p_values * len(p_values))

    paragraph = described(small_study(30).analyze(contrast=CONTRAST, workflow="moderated", fdr=one_step))
    assert "the one step method (multiply by the number of tests; Dunn, 1961)" in paragraph.text
    assert "Dunn (1961), JASA 56:52" in paragraph.references


def test_every_built_in_stage_has_a_title():
    table = tx.methods().query(
        "package == 'transposable' and kind in ('covariance', 'sphering', 'test', 'null', 'fdr')"
    )
    assert [row.name for row in table.itertuples() if not tx.get_method(row.kind, row.name).title] == ["none"]


@pytest.mark.parametrize(("workflow", "is_said"), [("gls", True), ("moderated", False)])
def test_counting_noise_is_named_where_it_was_modelled(workflow, is_said):
    counts = np.random.default_rng(0).negative_binomial(10, 10 / (10 + np.geomspace(20, 900, 400)[:, None]), (400, 8))
    te = experiment_of(counts.astype(float)).analyze(contrast=CONTRAST, workflow=workflow, transform="counts")
    assert ("counting noise" in described(te).text) == is_said
