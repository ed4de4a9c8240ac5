import base64
import json
import re
import zlib

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from pictured import STUDIES
from transposable_core.plot.view import View
from transposable_core.report import table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def written(te, folder, **options):
    te.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def unpacked(built):
    return json.loads(zlib.decompress(base64.b64decode(built.packed)))["cells"]


def test_it_tells_what_was_done_and_shows_before_and_after(tmp_path):
    te = STUDIES["hidden batch"]().analyze(contrast=CONTRAST, workflow="moderated", key="plain")
    page = written(te, tmp_path, key="default", alpha=0.05)
    called = (te.results("default")["adj_p_value"] <= 0.05).sum()
    assert f"<strong>{called}</strong> beyond any hidden batch, at FDR 0.05" in page
    assert f"At an FDR of 0.05, {called} features were called." in page
    assert te.steps("default")["test"]["reference"] in page
    assert f"transposable {tx.__version__}" in page
    titles = re.findall(r"<h3>(.*?)</h3>", page)
    assert {"Principal components, by batch", "Calls by FDR level", "Volcano plot, beyond any hidden batch"} <= set(
        titles
    )
    assert "Feature network" not in titles
    last = base64.b64decode(re.findall(r'base64,([^"]+)', page)[-1]).decode()
    assert "Before adjustment" in last
    assert "After adjustment" in last


def test_the_same_input_gives_the_same_file_whatever_the_users_style(tmp_path):
    te, open_figures = STUDIES["joint"]()[:2, :], pyplot.get_fignums()
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "black"}):
        settings = dict(matplotlib.rcParams.copy())
        page = written(te, tmp_path)
        assert dict(matplotlib.rcParams.copy()) == settings
    assert written(te, tmp_path) == page
    assert pyplot.get_fignums() == open_figures
    assert "Volcano" not in page
    assert "log_fc" not in page


def test_a_contrast_of_weights_with_no_fdr_step_has_a_report(tmp_path):
    page = written(small_study(2).set_design("~ group", contrast=[0, 1]).test(), tmp_path)
    assert "Volcano plot" in page
    assert "called at FDR" not in page


@pytest.mark.filterwarnings("ignore:The analysis .default. was run on other samples")
def test_a_subset_says_that_its_results_are_older(tmp_path):
    assert "run on other samples" in written(STUDIES["subset"](), tmp_path)


@pytest.mark.parametrize(("mean", "words"), [(200, "log2 counts per million"), (0.5, "log2(1 + normalised count)")])
def test_the_methods_name_the_transform_of_bulk_and_of_cells(mean, words, tmp_path):
    te = experiment_of(np.random.default_rng(0).poisson(mean, (200, 60)))
    te.analyze(contrast=CONTRAST, workflow="moderated", transform="counts")
    assert words in written(te, tmp_path).partition("<blockquote>")[2]


def test_a_refusal_leaves_the_earlier_file(tmp_path):
    te = STUDIES["slope"]()
    page = written(te, tmp_path)
    with pytest.raises(tx.InputError, match="between 0 and 1"):
        written(te, tmp_path, alpha=10)
    with pytest.raises(tx.InputError, match="no test step"):
        written(te.set_design(contrast=CONTRAST), tmp_path)
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [page]


@pytest.mark.parametrize(
    ("columns", "shown"),
    [
        (["chromosome", "description", "Gene Symbol"], "Gene Symbol"),
        (["chromosome", "accession", "description"], "description"),
        (["chromosome", "gene_name", "accession"], "accession"),
        (["chromosome"], "observed_log_fc"),
    ],
)
def test_the_annotation_is_the_most_telling_text(columns, shown):
    te = STUDIES["slope"]()
    special = {"chromosome": "X", "gene_name": te.row_data.index}
    for name in columns:
        te.row_data[name] = special.get(name, name + te.row_data.index)
    assert table.build_table(View.of(te, None), 0.1, 10**6).columns[1][0] == shown


def test_annotations_are_cut_before_names():
    te = small_study(3_000, 4).analyze(contrast=CONTRAST, workflow="moderated")
    te.row_data["description"] = [base64.b64encode(row.tobytes()).decode() for row in te.adata.X.T]
    whole = table.build_table(View.of(te, None), 0.1, 10**6)
    cut = table.build_table(View.of(te, None), 0.1, len(whole.packed) - 1)
    (names, notes, *_), (cut_names, cut_notes, *_) = unpacked(whole), unpacked(cut)
    assert (whole.shortened, cut.shortened) == (None, 2_000)
    assert (cut_names, cut_notes[:2_000]) == (names, notes[:2_000])
    assert cut_notes[-1] == notes[-1][:23] + "…"
