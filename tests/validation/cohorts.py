"""Real contrasts: against held-out samples, under random labels, and under a real confounded batch."""

import numpy as np
import pandas as pd

import transposable_core as tx
from validation.running import (
    ALPHA,
    DEFAULT,
    LIMMA,
    LIMMA_FOR,
    OURS,
    SVA,
    UNCONFOUNDED,
    in_order,
    means,
    pooled,
    scenario,
    simulation_of,
    table,
)
from validation.studies import COHORTS, CONTRAST, Cohort, is_autosomal, load, need_r, where

N_FEATURES = 3000
FEWEST_HELD_OUT = 4
SPLITS = (0.7, 0.8, 0.9)
ON_EVERY_COHORT = [*OURS, LIMMA, SVA]
# Sums of one kind of cell or region: the study, the columns of the kind and of the donor, and a query.
DONORS = {
    "heart": ("heart_sums", "cell_type", "donor", "group == 'control'"),
    "blood": ("blood_sums", "cell_type", "donor", None),
    "kidney": ("kidney_regions", "region", "slide", None),
}
FEW_DONORS = [("heart", 3, 3), ("heart", 5, 5), ("blood", 3, 3), ("blood", 4, 4), ("blood", 3, 5), ("kidney", 3, 4)]
EXPERIMENTS = {
    "macrophages, interferon, given donor": Cohort("macrophage_ifng", "group:IFNg:naive", None, True, "donor"),
    "macrophages, interferon": Cohort("macrophage_ifng", "group:IFNg:naive", counts=True),
    "macrophages, Salmonella": Cohort("macrophage_ifng", "group:SL1344:naive", counts=True),
    "airway, given donor": Cohort("airway", counts=True, covariate="donor"),
    "airway": Cohort("airway", counts=True),
    "mammary, LP against ML": Cohort("mammary", "group:LP:ML", counts=True),
    "fission yeast, 15 minutes, wild type": Cohort("fission_stress", "group:min15:min0", "strain == 'wt'", True),
    "fission yeast, 180 minutes": Cohort("fission_stress", "group:min180:min0", counts=True),
    "fission yeast, mutant, given time": Cohort("fission_stress", "strain:mut:wt", None, True, "group"),
    "spiked proteins, b against a": Cohort("ionstar_ecoli", "group:b:a"),
    "two laboratories, sex": Cohort("montpick_sex", "group:male:female", counts=True),
    "cell lines, sex, given month": Cohort("lcl_sex", "sex:male:female", covariate="month"),
    "`kang`, stimulation, given cell type": Cohort("kang", "condition:stim:ctrl", None, True, "cell_type"),
    "`kang`, stimulation": Cohort("kang", "condition:stim:ctrl", counts=True),
}


@tx.method("metric")
def correlation(results, truth):
    """That of the effects with the held-out ones."""
    known = results.assign(truth=truth)[truth != 0]
    return known["log_fc"].corr(known["truth"])


def _from_cohort(name, cohort, rng, **options):
    source = cohort.experiment()
    options |= {"n_features": min(N_FEATURES, source.shape[0]), "transform": "counts" if cohort.counts else "auto"}
    return tx.get_method("scenario", name)(rng, data=source, **options)


def _on_cohorts(run, name, cohorts, scenarios, reps, few, **options):
    """Each cohort gets the peers for its kind of values."""
    draws = []
    for counts in (False, True):
        if own := {label: spec for label, spec in scenarios.items() if cohorts[label].counts == counts}:
            draws.append(run.beside_peers(name, own, reps, few, counts=counts, **options))
    return in_order(pd.concat(draws), scenarios)


def held_out(run):
    need_r("edgeR", "DESeq2", "sva")
    parts = []
    for size in (4, 8):
        for which, cohorts in COHORTS.items():
            large = {
                f"{name}, {size}": cohort
                for name, cohort in cohorts.items()
                if cohort.group_sizes().min() >= size + FEWEST_HELD_OUT
            }
            scenarios = {
                label: scenario(_from_cohort, "held_out", cohort, contrast=CONTRAST, n_samples=2 * size)
                for label, cohort in large.items()
            }
            draws = _on_cohorts(run, f"held_out_{which}_{size}", large, scenarios, 40, 12, metrics=correlation)
            mean = pooled(draws, f"*mean, {which}, {size}*", ON_EVERY_COHORT)
            parts += [draws, mean]
            for measure, most in {"wrong_top": 0.01, "wrong_direction": 0.015}.items():
                found = means(mean, measure)
                run.at_most(f"{measure} beyond limma's", found[UNCONFOUNDED] - found[LIMMA], most)
            found, calls = means(mean, "correlation"), means(mean, "calls")
            run.at_least("correlation beyond limma's", found[UNCONFOUNDED] - found[LIMMA], -0.02)
            run.at_least("calls over limma's", calls[UNCONFOUNDED] / calls[LIMMA], 0.9)
    draws = pd.concat(parts)
    run.at_most("wrong calls", means(draws, "wrong_direction")[DEFAULT].filter(like="yeast"), ALPHA / 2)
    yield "held_out_top", table(draws, "cohort, samples a side", "wrong_top", "correlation")
    yield "held_out_calls", table(draws, "cohort, samples a side", "wrong_direction", "calls", allowed=ALPHA / 2)


def _random_donors(name, kind, donor, query, sizes, rng):
    """Each donor's sum of one random kind of cell, in random groups of those sizes."""
    study = where(load(name), query)
    study = study[:, (study.col_data[kind] == rng.choice(study.col_data[kind].unique())).to_numpy()]
    sums = study.pseudobulk(donor, min_cells=1)
    sums = sums[:, rng.permutation(sums.shape[1])[: sum(sizes)]]
    sums.col_data["group"] = np.repeat(["control", "treated"], sizes)
    return simulation_of(sums, np.zeros(sums.shape[0]), transform="counts")


def random_labels(run):
    need_r("edgeR", "DESeq2", "sva")
    parts = []
    for which, cohorts in COHORTS.items():
        scenarios = {
            name: scenario(
                _from_cohort, "random_labels", cohort, subset={"tested": cohort.group_sizes().idxmax()}, n_samples=12
            )
            for name, cohort in cohorts.items()
        }
        draws = _on_cohorts(run, f"random_labels_{which}", cohorts, scenarios, 200, 30)
        mean = pooled(draws, f"*mean, {which}*", ON_EVERY_COHORT)
        run.at_most(f"draws with a call, {which}", means(mean, "fdp").iloc[0][list(OURS)], 0.13)
        parts += [draws, mean]

    for study, *_ in DONORS.values():
        load(study)
    scenarios = {
        f"{name}, {first} donors against {second}": scenario(_random_donors, *DONORS[name], (first, second))
        for name, first, second in FEW_DONORS
    }
    shallow = {"scenario": "thinned", "share": 0, "depth": "group", "depth_ratio": 20}
    scenarios["simulated, one group at a twentieth of the depth"] = shallow
    draws = run.beside_peers("random_donors", scenarios, 200, 30, counts=True)
    run.at_most("draws with a call", means(draws, "fdp")[list(OURS)].max(axis=1).filter(like="donors"), 0.13)
    yield "random_labels", table(pd.concat([*parts, draws]), "samples of", "fdp", allowed=ALPHA, digits=2)


def _men_and_women(split, rng):
    """20 men, that share of them from one laboratory, and 20 women the other way."""
    people = load("montpick_sex")
    male = (people.col_data["group"] == "male").to_numpy()
    first = (people.col_data["batch"] == rng.choice(people.col_data["batch"].unique())).to_numpy()
    many = round(20 * split)
    cells = [(male & first, many), (~male & first, 20 - many), (male & ~first, 20 - many), (~male & ~first, many)]
    drawn = people[:, np.concatenate([rng.choice(np.flatnonzero(mask), size, replace=False) for mask, size in cells])]
    return simulation_of(drawn, ~is_autosomal("montpick_sex"), contrast=("group", "male", "female"), transform="counts")


def confounded_sex(run):
    need_r("edgeR", "DESeq2", "sva")
    load("montpick_sex")
    bounded = {f"`max_imbalance={split}`": {"workflow": "gls", "max_imbalance": split} for split in SPLITS}
    scenarios = {f"split {100 * s:.0f}:{100 - 100 * s:.0f}": scenario(_men_and_women, s) for s in SPLITS}
    draws = run.beside_peers("sex", scenarios, 40, 10, counts=True, ours=OURS | bounded, told="~ batch + group")
    false = means(draws, "false_calls")
    run.at_most("the default's false calls on sex", false[DEFAULT], 6)
    run.at_least("the default's true calls on sex", means(draws, "true_calls")[DEFAULT], 3)
    run.at_most("false calls at the true split", pd.Series(np.diag(false[list(bounded)]), false.index), 6)
    found = table(draws, "", "false_calls", "true_calls", digits=1).T

    lines, autosomal = load("lcl_sex").copy(), is_autosomal("lcl_sex")
    workflows = {**OURS, **bounded, LIMMA: "r_limma", SVA: "r_sva"}
    workflows["limma, told the batch"] = {"workflow": "r_limma", "design": "~ month + sex"}
    calls = {}
    for label, spec in workflows.items():
        how = spec if isinstance(spec, dict) else {"workflow": spec}
        called = lines.analyze(contrast=("sex", "male", "female"), **how).results()["adj_p_value"] <= ALPHA
        calls[label] = (called[autosomal].sum(), called[~autosomal].sum())
    run.at_most("the default's false calls in the cell lines", calls[DEFAULT][0], 3)
    run.at_least("the default's true calls in the cell lines", calls[DEFAULT][1], 15)
    found["cell lines, 75:25"] = pd.Series({label: "{} / {}".format(*pair) for label, pair in calls.items()})
    yield "confounded_sex", found.fillna("").rename_axis("workflow")


def _calls(study, cohort):
    how = {"design": f"~ {cohort.covariate} + tested" if cohort.covariate else "~ tested", "contrast": CONTRAST}
    peer = study.analyze(**how, workflow=LIMMA_FOR[cohort.counts]).results()
    ours = study.analyze(**how, transform="counts" if cohort.counts else "auto").results()
    return {
        LIMMA: (peer["adj_p_value"] <= ALPHA).sum(),
        UNCONFOUNDED: (ours["unconfounded_adj_p_value"] <= ALPHA).sum(),
        **{f"up to {100 * s:.0f}:{100 - 100 * s:.0f}": (ours["robust_to"] >= s).sum() for s in SPLITS},
        DEFAULT: (ours["adj_p_value"] <= ALPHA).sum(),
    }


def whole_studies(run):
    need_r("edgeR")
    cohorts = COHORTS["seen"] | COHORTS["put aside"] | EXPERIMENTS
    rows = {label: _calls(cohort.experiment().copy(), cohort) for label, cohort in cohorts.items()}
    airway, rng = EXPERIMENTS["airway, given donor"], np.random.default_rng(0)
    thinned = airway.experiment().copy()
    depths = rng.permutation(np.geomspace(1, 0.01, thinned.shape[1]))
    thinned.adata.X = rng.binomial(thinned.adata.X.astype(int), depths[:, None]).astype(float)
    rows["airway, given donor, thinned to a hundredfold spread"] = _calls(thinned, airway)

    calls = pd.DataFrame(rows).T
    ratios = (calls[UNCONFOUNDED] / calls[LIMMA]).dropna()
    run.at_least("calls over limma's", ratios, 0.6)
    run.at_least("calls over limma's in airway", ratios["airway"], 1.4)
    run.at_least("calls at 80:20 in the colon", calls.loc["colon", "up to 80:20"], 3000)
    run.at_least("calls at 80:20 in macrophages", calls.loc["macrophages, interferon", "up to 80:20"], 1500)
    yield "whole_studies", calls.map("{:,}".format).rename_axis("contrast")
