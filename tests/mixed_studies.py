"""Simulated trials with repeated visits, in which every variance component differs by feature."""

import numpy as np
import pandas as pd

import transposable_core as tx
from planted_groups import fdp_and_power

# The design, the contrast, and the size of the effects in a trial of six subjects.
QUESTIONS = {
    "between": ("~ arm + phase + (1|subject)", ("arm", "b", "a"), 3.0),
    "within": ("~ arm + phase + (1|subject)", ("phase", "late", "early"), 1.1),
    "slopes": ("~ arm * month + (month|subject)", "arm:month", 0.35),
    "crossed": ("~ arm + phase + (1|subject) + (1|site)", ("arm", "b", "a"), 3.0),
    "joint": ("~ stage + (1|subject)", "stage", 1.3),
}


def trial(question, n_subjects, seed, n_features=1500, batch=None, confounding=0.6, counts=False, null=False):
    """A study with a seventh of the visits missed, and a mask of the tenth of its features that differ.

    A hidden `batch` of `samples` or of `subjects` has the correlation `confounding` with the question or the arms:
    0.6 is a split of 80:20. One that is `sparse` moves a tenth of the features.
    """
    rng = np.random.default_rng(seed)
    subject, month = np.repeat(np.arange(n_subjects), 4), np.tile([0.0, 3, 6, 12], n_subjects)
    kept = (month == 0) | (rng.uniform(size=len(month)) > 0.19)
    subject, month = subject[kept], month[kept]
    arm, late, site = subject % 2, month > 3, rng.permutation(len(month)) % 5
    tested = {"within": late, "joint": late * arm, "slopes": arm * month}.get(question, arm).astype(float)

    def noise(codes, size, variation):
        sizes = size * rng.lognormal(0, variation, (n_features, 1))
        return sizes * rng.normal(size=(n_features, codes.max() + 1))[:, codes]

    values = noise(subject, 0.7, 0.8) + noise(np.arange(len(month)), 0.5, 0.3)
    if question == "slopes":
        values += noise(subject, 0.05, 0.8) * month
    if question == "crossed":
        values += noise(site, 0.4, 0.8)
    if batch is not None:
        chance = rng.normal(size=n_subjects)[subject] if batch == "subjects" else rng.normal(size=len(month))
        along, chance = _orthonormal(arm if batch == "subjects" else tested, chance)
        loadings = rng.normal(0, 0.8, n_features)
        if batch == "sparse":
            loadings *= 2 * (rng.uniform(size=n_features) < 0.1)
        values += np.outer(loadings, confounding * along + np.sqrt(1 - confounding**2) * chance)
    changed = (np.arange(n_features) < n_features // 10) & (not null)
    values += (
        np.outer(changed * rng.choice([-1, 1], n_features), tested) * QUESTIONS[question][2] * (6 / n_subjects) ** 0.5
    )
    if counts:
        depths = rng.lognormal(0, 0.5, len(month)) * np.where(tested > 0, 0.4, 1)
        values = rng.poisson(2 ** (0.5 * values + rng.normal(5.5, 2, (n_features, 1))) * depths).astype(float)

    sheet = pd.DataFrame({"subject": subject, "month": month, "site": [f"c{each}" for each in site]})
    sheet["arm"], sheet["phase"] = np.where(arm, "b", "a"), np.where(late, "late", "early")
    sheet["stage"] = sheet["arm"] + "_" + sheet["phase"]
    sheet.index = [f"s{i}" for i in range(len(sheet))]
    frame = pd.DataFrame(values, index=[f"g{i}" for i in range(n_features)], columns=sheet.index)
    return tx.TransposableExperiment.from_frame(frame, col_data=sheet), changed


def _orthonormal(*columns):
    """The columns centred, uncorrelated, and with a variance of one."""
    return np.linalg.qr(np.column_stack([np.ones(len(columns[0])), *columns])).Q.T[1:] * np.sqrt(len(columns[0]))


def analyze_trial(study, question, **arguments):
    """The table of results for a question."""
    design, contrast, _ = QUESTIONS[question]
    values = study.layer().to_numpy()
    arguments = {"transform": "counts" if (values == np.round(values)).all() else "none", "checks": False, **arguments}
    return study.analyze(design, contrast=contrast, **arguments).results()


def trial_rates(question, n_subjects, seed, **settings):
    """The FDP and the power at 0.1, with a row for `mixed`, for the default and for its unconfounded answer."""
    study, changed = trial(question, n_subjects, seed, **settings)
    mixed, both = analyze_trial(study, question, workflow="mixed"), analyze_trial(study, question)
    columns = [mixed["adj_p_value"], both["adj_p_value"], both["unconfounded_adj_p_value"]]
    return np.array([fdp_and_power(column, changed) for column in columns])
