"""Simulated single cells, of which those of one donor are alike."""

import numpy as np
import pandas as pd

from transposable_core import Simulation, method
from transposable_methods.numerics.option_checks import check_range, check_whole
from transposable_methods.scenario.shared.groups import BALANCED, made_up_groups
from transposable_methods.scenario.shared.simulation import check_size, count_effects, with_groups

# A gene's mean count in a cell is log-normal.
_MEDIAN_COUNT = 0.7
_COUNT_SPREAD = 1.2
# Standard deviations of the log depth, between cells and between donors.
_CELL_DEPTH_SD = 0.3
_DONOR_DEPTH_SD = 0.15
# Each gene's spread between donors is from this share of `donor_sd` below it to as much above.
_DONOR_SD_RANGE = 0.6
_DISPERSION = 0.25


@method("scenario")
def cells_in_donors(
    rng: np.random.Generator,
    *,
    n_samples: int = 12,
    n_cells: int = 60,
    n_features: int = 1000,
    effect: float = 1.0,
    share: float = 0.1,
    donor_sd: float = 0.4,
    batch_sd: float = 0.0,
    confounding: float = BALANCED,
) -> Simulation:
    """Negative binomial counts of cells, whose donors are in two groups; the columns `donor` and `batch` say which.

    The design is `~ group`, which takes cells for replicates. Give a workflow `pseudobulk="donor"`, or a design
    with `(1|donor)`.

    Args:
        n_samples: The number of donors, half of them treated.
        n_cells: The number of cells from each.
        n_features: The number of genes.
        effect: The mean size of a log2 fold change. Each is from half to 1.5 times this.
        share: The share of the genes with an effect, up or down.
        donor_sd: The typical standard deviation between donors, in log2.
        batch_sd: That of each gene's shift between two batches of donors, in log2.
        confounding: The share of the first batch that is treated; the opposite share of the second is.
    """
    check_size(n_features, n_samples)
    check_whole(1, n_cells=n_cells)
    check_range(0, donor_sd=donor_sd, batch_sd=batch_sd)
    in_first_batch = np.arange(n_samples) < n_samples // 2
    donors = pd.DataFrame(
        {"donor": [f"donor{n + 1}" for n in range(n_samples)], "batch": np.where(in_first_batch, "batch1", "batch2")}
    )
    _, treated = made_up_groups(rng, donors, n_samples, batch="batch", batch_level="batch1", confounding=confounding)
    truth = count_effects(rng, n_features, effect, share)

    spread = donor_sd * rng.uniform(1 - _DONOR_SD_RANGE, 1 + _DONOR_SD_RANGE, (n_features, 1))
    log2_change = spread * rng.standard_normal((n_features, n_samples)) + np.outer(truth, treated - 0.5)
    log2_change += np.outer(rng.normal(0, batch_sd, n_features), in_first_batch - 0.5)
    of_donor = rng.lognormal(np.log(_MEDIAN_COUNT), _COUNT_SPREAD, (n_features, 1)) * np.exp2(log2_change)
    of_donor *= rng.lognormal(0, _DONOR_DEPTH_SD, n_samples)
    donor = np.repeat(np.arange(n_samples), n_cells)
    means = of_donor[:, donor] * rng.lognormal(0, _CELL_DEPTH_SD, len(donor))
    counts = rng.poisson(means * rng.gamma(1 / _DISPERSION, _DISPERSION, means.shape))

    sheet = with_groups(donors, treated).iloc[donor].set_axis([f"cell{n + 1}" for n in range(len(donor))])
    return Simulation(counts.astype(float), sheet, truth, transform="counts")
