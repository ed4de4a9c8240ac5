"""Simulated repeated measures, in which the donors' variance differs by feature."""

import numpy as np

from helpers import CONTRAST, experiment_of
from planted_groups import fdp_and_power

# The donor of each sample, the second half being treated, and the spread of replicates.
LAYOUTS = {
    "nested": (np.arange(36) // 3, 1.0),
    "nested, unequal": (np.repeat(np.arange(12), [1, 2, 3, 4, 2, 6, 5, 1, 1, 2, 3, 6]), 1.0),
    "nested, two times": (np.arange(24) // 2, 1.0),
    "replicates": (np.arange(36) // 3, 0.03),
    "crossed": (np.arange(16) % 8, 1.0),
    "crossed replicates": (np.arange(24) // 2 % 6, 0.03),
    "partly crossed": (np.r_[0:10, 0:3, 10:17], 1.0),
}


def repeated_study(layout, seed, n_features=1500, batch=False):
    """A study, and a mask of the tenth of its features that differ. A hidden batch follows the groups by chance."""
    donors, spread = LAYOUTS[layout]
    rng = np.random.default_rng(seed)
    treated = np.arange(len(donors)) >= len(donors) // 2
    sources = np.unique(2 * donors + treated, return_inverse=True)[1]

    def noise(codes, variation):
        sizes = rng.lognormal(0, variation, (n_features, 1))
        return sizes * rng.normal(size=(n_features, codes.max() + 1))[:, codes]

    values = 8 + 0.7 * noise(donors, 0.8) + 0.5 * noise(sources, 0.3) + spread * noise(np.arange(len(donors)), 0.3)
    if batch:
        # Technical replicates were processed together, and other samples each on their own.
        scores = rng.normal(size=(2, len(donors)))
        values += 0.7 * rng.normal(size=(n_features, 2)) @ (scores[:, sources] if spread < 1 else scores)
    changed = np.arange(n_features) < n_features // 10
    values += np.outer(changed * 2.2 * rng.choice([-1, 1], n_features), treated)
    times = np.resize(["early", "late"], len(donors))
    return experiment_of(values, donor=[f"d{donor}" for donor in donors], time=times), changed


def error_rates(study, changed, design="~ group", **arguments):
    """The FDP and the power at 0.1: a row for the cautious answer, and one for the unconfounded."""
    table = study.analyze(design, contrast=CONTRAST, transform="none", **arguments).results()
    return np.array([fdp_and_power(table[name], changed) for name in ("adj_p_value", "unconfounded_adj_p_value")])
