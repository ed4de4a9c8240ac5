import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from transposable_core.cli import app

TINY = "compare --reps 2 --seed 1 --jobs 1 --option n_features=60 --option n-samples=10 --scenario".split()  # noqa: SIM905


def test_the_command_writes_what_python_returns(tmp_path):
    workflows = "standard,standard+sphering=none+null=central+pi0=9e-1+label=mine"
    done = CliRunner().invoke(app, [*TINY, "serial+effect=2e+0", "--workflows", workflows, "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert "mine" in done.output
    mine = {"workflow": "standard", "sphering": "none", "null": "central", "pi0": 0.9, "label": "mine"}
    scenario = {"scenario": "serial", "effect": 2.0}
    expected = tx.compare(scenario, ["standard", mine], reps=2, seed=1, jobs=1, n_features=60, n_samples=10)
    written = pd.read_csv(tmp_path / "summary.tsv", sep="\t")
    assert {"scenario", "workflow", "fdp", "fdp_se", "power", "power_se"} <= set(written)
    pd.testing.assert_frame_equal(written, tx.study.summarize(expected), check_dtype=False)
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["nowhere"], "Unknown scenario"),
        (["planted+data=absent.csv"], "absent.csv"),
        (["serial", "--option", "seed=2"], "a setting of the study"),
        (["serial", "--workflows", "standard+null=central+pi0=7"], "Every analysis failed"),
    ],
)
@pytest.mark.filterwarnings("default:.* failed on 2 of 2 draws")
def test_mistakes_get_a_plain_message(flags, message):
    done = CliRunner().invoke(app, [*TINY, *flags])
    assert done.exit_code == 1
    assert message in done.output


@pytest.mark.usefixtures("no_curves")
def test_grids_designs_metrics_and_features_from_the_command(tmp_path):
    workflows = "standard+fdr=[bh,by],moderated+design=~batch+group+label=told"
    flags = ["--workflows", workflows, "--metrics", "wrong_top+top=5", "--per-feature", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, [*TINY, "sparse_batch+effect=[1,2]", *flags])
    assert done.exit_code == 0, done.output
    assert "wrong_top+top=5" in done.output
    found = tx.study.load(tmp_path)
    assert found["workflow"].values.tolist() == ["standard+fdr=bh", "standard+fdr=by", "told"]
    assert found["p_value"].shape == (2, 3, 2, 60)
    assert not found["failed"].any()
