"""Regenerate every table and figure of Allen and Tibshirani's "Inference with Transposable Data".

    python examples/reproduce_paper.py --out paper

The tables are printed as Markdown, ours beside the paper's, and saved with the figures. An interrupted
run resumes. The paper's "Cardio" study is not available to us, so the bladder study takes its place.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import transposable_core as tx

CONTRAST = ("group", "treated", "control")
STUDIES = [f"sigma{sigma}_{delta}" for delta in ("identity", "delta1", "delta2") for sigma in (1, 2)]
ESTIMATES = {"true": "true FDP", "bh": "BH", "by": "BY", "permutation": "permutation", "local_fdr": "Efron"}
FDR_METHODS = [name for name in ESTIMATES if name != "true"]
# Tables 3, 4 and 6 leave BY out.
SPHERING_ESTIMATES = [name for name in ESTIMATES if name != "by"]
PAPER_WORKFLOWS = ["standard", "sphering"]
TABLE3_STUDIES = ["sigma1_identity", "sigma1_delta1"]
REJECTIONS = [40, 45, 50, 55, 60]
NULLS = {
    "`central`": {"null": "central"},
    '`central`, `match="whole"`': {"null": "central", "match": "whole"},
    "`empirical`": {"null": "empirical"},
}
# Table 1 has two groups of this size. Its null rows are drawn in this many parts, to save memory.
GROUP_SIZE = 25
NULL_PARTS = 10
# For each Δ, the paper's variances of Z and of T.
PRINTED_TABLE1 = {1: (9.215, 19.94), 2: (6.069, 9.492), 3: (2.76, 3.197), 4: (2.45, 2.79)}
PRINTED = (
    pd.read_csv(Path(__file__).with_name("paper_printed.csv"), comment="#", index_col=[0, 1, 2])
    .rename(index={"cardio": "bladder"})
    .to_dict("index")
)

# A real study is an experiment and its contrast.
RealStudy = tuple[tx.TransposableExperiment, tuple[str, ...]]


@tx.method("covariance", sample_matrices="matrix")
def oracle(data: tx.Array, design: tx.Design, *, matrix: tx.Array) -> tx.Covariance:
    """The true sample covariance, with the samples centred as in the paper's own analyses."""
    return tx.Covariance(tx.Dense(matrix), offset=data.mean(axis=0))


def markdown(title: str, rows: list[dict[str, Any]]) -> str:
    """A table under its heading."""
    table = pd.DataFrame(rows).fillna("")
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def with_each_fdr(workflows: list[str], methods: list[str]) -> list[dict[str, str]]:
    """Each workflow with each FDR method, under a label such as `standard bh`."""
    return [{"workflow": name, "fdr": fdr, "label": f"{name} {fdr}"} for name in workflows for fdr in methods]


def label_of(workflow: str, estimate: str) -> str:
    """The label of the run that holds an estimate. The true FDP is taken from the run with BH."""
    return f"{workflow} {'bh' if estimate == 'true' else estimate}"


def curve(results: xr.Dataset, scenario: str, workflow: str, estimate: str, suffix: str = "") -> xr.DataArray:
    """The true FDP, or one method's estimate of it, against the number of rejections."""
    name = "true_fdp" if estimate == "true" else "estimated_fdp"
    return results[name + suffix].sel(scenario=scenario, workflow=label_of(workflow, estimate))


def cell(results: xr.Dataset, scenario: str, workflow: str, estimate: str, count: int) -> str:
    """Ours, then the paper's, in bold where they are more than two standard errors apart."""
    mean = float(curve(results, scenario, workflow, estimate, "_mean").sel(rejections=count))
    se = float(curve(results, scenario, workflow, estimate, "_se").sel(rejections=count))
    text = f"{mean:.3f} ({se:.3f})"
    failed = int(results["failed"].sel(scenario=scenario, workflow=label_of(workflow, estimate)).sum())
    if failed:
        text += f" [{failed} failed]"
    if printed := PRINTED.get((scenario, workflow, estimate)):
        theirs = printed[f"mean_{count}"]
        apart = abs(mean - theirs) > 2 * np.hypot(se, printed[f"se_{count}"])
        text += f" / **{theirs:g}**" if apart else f" / {theirs:g}"
    return text


def fdp_table(
    title: str,
    results: xr.Dataset,
    scenarios: Iterable[str],
    workflows: list[str],
    estimates: Iterable[str],
    counts: list[int],
) -> str:
    """A row for each scenario, number of rejections and workflow, and a column for each estimate."""
    rows = [
        {"scenario": f"`{scenario}`", "rejections": count, "workflow": workflow}
        | {ESTIMATES[estimate]: cell(results, scenario, workflow, estimate, count) for estimate in estimates}
        for scenario in scenarios
        for count in counts
        for workflow in workflows
    ]
    return markdown(title, rows)


def under_each_null(scenario: str, seed: int, replicate: int, counts: list[int]) -> pd.DataFrame:
    """One draw's true FDP, and its BH estimate under each null, by the number of rejections. They share one fit."""
    drawn = tx.study.draw(scenario, seed=seed, replicate=replicate)
    drawn.set_design(contrast=CONTRAST, transform="none").estimate_covariance("trcm").sphere("noise")
    columns = {}
    for name, options in NULLS.items():
        ranked = drawn.test("t", **options).adjust("bh").results().sort_values("p_value")
        null = drawn.row_data["true_effect"][ranked.index] == 0
        columns["true FDP"] = [null.iloc[:count].mean() for count in counts]
        columns[name] = [ranked["adj_p_value"].iloc[count - 1] for count in counts]
    return pd.DataFrame(columns, index=counts)


def nulls_table(counts: list[int], reps: int, seed: int) -> str:
    """The sphered BH estimate under both readings of Algorithm 2, and under the empirical null."""
    rows = []
    for scenario in ("sigma1_identity", "latent_variables", "sigma1_delta1"):
        with warnings.catch_warnings():
            # These nulls warn of the very faults that the table shows.
            warnings.simplefilter("ignore", tx.TransposableWarning)
            draws = pd.concat([under_each_null(scenario, seed, replicate, counts) for replicate in range(reps)])
        for count, table in draws.groupby(level=0):
            cells = {name: f"{values.mean():.3f} ({values.sem():.3f})" for name, values in table.items()}
            printed = PRINTED[scenario, "sphering", "bh"][f"mean_{count}"]
            rows.append({"scenario": f"`{scenario}`", "rejections": count, **cells, "printed BH": f"{printed:g}"})
    return markdown("Three nulls after sphering", rows)


def draw_fdr_curves(ax: Axes, results: xr.Dataset, scenario: str, workflow: str) -> None:
    """One realisation, as in the paper."""
    for estimate, name in ESTIMATES.items():
        values = curve(results, scenario, workflow, estimate).isel(replicate=0)
        ax.plot(values["rejections"], values, label=name, color="black" if estimate == "true" else None)
    ax.set(title=f"{scenario}, {workflow}", xlabel="Tests rejected", ylabel="FDP")


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """A figure and its grid of axes."""
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def figure1(real: dict[str, RealStudy], out: Path) -> None:
    """Histograms of t in the real studies, against the theoretical null."""
    figure, axes = panels(1, 2)
    for ax, (name, (experiment, contrast)) in zip(axes[0], real.items(), strict=True):
        table = experiment.copy().analyze(contrast=contrast, workflow="standard").results().dropna()
        grid = np.linspace(-6, 6, 200)
        ax.hist(table["statistic"], bins=80, density=True, color="lightgrey")
        ax.plot(grid, stats.t.pdf(grid, table["df"].median()), color="red")
        ax.set(title=name, xlabel="t", ylabel="Density")
    figure.savefig(out / "figure1.png")


def null_statistics(scenario: str, n_rows: int, seed: int) -> tuple[tx.Array, tx.Array]:
    """The t statistics of that many features without an effect, and the samples' true covariance."""
    statistics = []
    for part in range(NULL_PARTS):
        null = tx.study.draw(scenario, seed=seed, replicate=part, n_features=n_rows // NULL_PARTS, effect=0)
        null.set_design(contrast=CONTRAST, transform="none").test("t")
        statistics.append(null.results()["statistic"])
    return np.concatenate(statistics), np.asarray(null.adata.obsp["true_covariance"])


def table1_and_figure2(n_rows: int, seed: int, out: Path) -> str:
    """The null variances of Z, by Theorem 1, and of T, by simulation."""
    figure, ((left, right),) = panels(1, 2)
    grid = np.linspace(-12, 12, 161)
    weights = np.repeat([-1, 1], GROUP_SIZE) / GROUP_SIZE
    rows = []
    for number, (printed_z, printed_t) in PRINTED_TABLE1.items():
        t, covariance = null_statistics(f"table1_delta{number}", n_rows, seed)
        variance = tx.eta(covariance, weights) / (weights @ weights)
        simulated = f"{t.var():.3f} ({np.std(t**2) / np.sqrt(len(t)):.3f})"
        rows.append({"Δ": number, "Var(Z)": f"{variance:.3f} / {printed_z}", "Var(T)": f"{simulated} / {printed_t}"})
        left.plot(grid, stats.norm.pdf(grid, scale=np.sqrt(variance)), label=f"Δ{number}")
        right.plot((grid[1:] + grid[:-1]) / 2, np.histogram(t, grid)[0] / len(t) / np.diff(grid))
    left.plot(grid, stats.norm.pdf(grid), "k:", label="theoretical")
    right.plot(grid, stats.t.pdf(grid, 2 * GROUP_SIZE - 2), "k:")
    left.set(xlabel="Z", ylabel="Density")
    right.set(xlabel="T")
    left.legend()
    figure.savefig(out / "figure2.png")
    return markdown("Table 1: null variances under correlated samples", rows)


def figure3(results: xr.Dataset, out: Path) -> None:
    """FDR curves of the six matrix-normal studies."""
    figure, axes = panels(3, 2)
    for ax, scenario in zip(axes.flat, STUDIES, strict=True):
        draw_fdr_curves(ax, results, scenario, "standard")
    axes[0, 0].legend()
    figure.savefig(out / "figure3.png")


def figure4(results: xr.Dataset, real: dict[str, RealStudy], seed: int, penalty: float | str, out: Path) -> None:
    """Images and FDR curves of one draw from each real study's covariances, centred and sphered."""
    figure, axes = panels(2, 4)
    cases = [(name, workflow) for name in real for workflow in PAPER_WORKFLOWS]
    for (top, bottom), (name, workflow) in zip(axes.T, cases, strict=True):
        drawn = tx.study.draw("empirical_covariance", seed=seed, data=real[name][0])
        options = {"penalty": penalty} if workflow == "sphering" else {}
        drawn.analyze(contrast=CONTRAST, workflow=workflow, transform="none", **options)
        image = drawn.layer("sphered").to_numpy()
        limit = np.quantile(np.abs(image), 0.99)
        top.imshow(image, aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
        top.set(xlabel="Sample", ylabel="Feature")
        draw_fdr_curves(bottom, results, name, workflow)
    axes[1, 0].legend()
    figure.savefig(out / "figure4.png")


def real_study(
    given: Sequence[str] | None, bundled: Callable[[], tx.TransposableExperiment], contrast: tuple[str, ...]
) -> RealStudy:
    """The study that the command line gives, or else the bundled one."""
    if given is None:
        return bundled(), contrast
    matrix, sheet, *given_contrast = given
    return tx.read(matrix, samples=sheet), tuple(given_contrast)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("paper"))
    parser.add_argument("--reps", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="by default one for each core")
    parser.add_argument("--real-penalty", type=float, help="a fixed λ for Table 4, whose cross-validation is slowest")
    parser.add_argument("--null-rows", type=int, default=1_000_000, help="simulated statistics for Table 1")
    parser.add_argument("--rejections", type=int, nargs="+", default=REJECTIONS, choices=REJECTIONS)
    for name in ("bladder", "leukemia"):
        fields = ("MATRIX", "SHEET", "COLUMN", "LEVEL", "REFERENCE")
        parser.add_argument(f"--{name}", nargs=5, metavar=fields, help="fuller data, in place of the bundled study")
    return parser.parse_args()


def main() -> None:
    args = parse_arguments()
    out = args.out
    counts = args.rejections
    real = {
        "bladder": real_study(args.bladder, tx.datasets.bladder, ("cancer", "Cancer", "Normal")),
        "leukemia": real_study(args.leukemia, tx.datasets.golub, ("leukemia", "AML", "ALL")),
    }
    sampled = [{"scenario": "empirical_covariance", "data": data, "label": name} for name, (data, _) in real.items()]
    workflows = with_each_fdr(PAPER_WORKFLOWS, FDR_METHODS)
    run = {"reps": args.reps, "seed": args.seed, "jobs": args.jobs}
    normal = tx.compare(STUDIES, workflows, out=out / "matrix_normal", **run)
    # The default workflow, the true covariance and ten batches are not in the paper. They explain its Table 5.
    other = tx.compare(
        ["latent_variables", "random_effects", {"scenario": "random_effects", "n_batches": 10}],
        [
            *with_each_fdr([*PAPER_WORKFLOWS, "sva", "gls"], ["bh"]),
            {"covariance": oracle, "matrix": "true_covariance", "test": "t", "label": "oracle bh"},
        ],
        out=out / "other_models",
        **run,
    )
    penalty = args.real_penalty or "cv"
    arrays = tx.compare(sampled, workflows, out=out / "real_covariances", penalty=penalty, **run)

    def sphering_table(title: str, results: xr.Dataset, scenarios: Iterable[str]) -> str:
        return fdp_table(title, results, scenarios, PAPER_WORKFLOWS, SPHERING_ESTIMATES, counts)

    everything = [*PAPER_WORKFLOWS, "sva", "gls", "oracle"]
    other_studies = [name for name in STUDIES if name not in TABLE3_STUDIES]
    tables = [
        "Each cell is our mean (standard error) / the paper's, in bold if more than two standard errors apart.\n",
        table1_and_figure2(args.null_rows, args.seed, out),
        fdp_table("Table 2: four FDR estimates", normal, STUDIES, ["standard"], ESTIMATES, counts),
        sphering_table("Table 3: sphering", normal, TABLE3_STUDIES),
        sphering_table('Table 4: real covariances, with bladder in place of "Cardio"', arrays, real),
        fdp_table("Table 5: other models", other, other["scenario"].values, everything, ["true", "bh"], counts),
        sphering_table("Table 6: sphering, the other studies", normal, other_studies),
        nulls_table(counts, args.reps, args.seed),
    ]
    figure1(real, out)
    figure3(normal, out)
    figure4(arrays, real, args.seed, penalty, out)
    (out / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    print(*tables, sep="\n")


if __name__ == "__main__":
    try:
        main()
    except tx.TransposableError as error:
        raise SystemExit(f"Error: {error}") from None
