"""Two small real studies. Their sources and licences are in CREDITS.md, beside the files."""

from importlib.resources import files

import pandas as pd

from transposable_core.contracts.results import Note
from transposable_core.experiment import TransposableExperiment
from transposable_core.storage.record import add_origin

__all__ = ["bladder", "golub"]


def golub() -> TransposableExperiment:
    """The leukemia training set of Golub et al. (1999): 3,051 genes by 38 arrays, on a log scale.

    `col_data["leukemia"]` is `ALL` (27) or `AML` (11), and `row_data["description"]` names each gene.

    Examples:
        >>> tx.datasets.golub().shape
        (3051, 38)
    """
    return _load("golub", "The leukemia study of Golub et al. (1999), as in Bioconductor's multtest.")


def bladder() -> TransposableExperiment:
    """Part of the bladder study of Dyrskjøt et al. (2004): 5,571 probe sets by all 57 arrays, log2.

    `col_data` has `cancer` (`Cancer`, `Normal`, `Biopsy`), the finer `outcome`, and five levels of `batch`.

    Examples:
        >>> tx.datasets.bladder().shape
        (5571, 57)
    """
    return _load("bladder", "Part of the bladder study of Dyrskjøt et al. (2004), from Bioconductor's bladderbatch.")


def _load(name: str, credit: str) -> TransposableExperiment:
    folder = files(__name__)
    with (
        (folder / f"{name}.csv.gz").open("rb") as values,
        (folder / f"{name}_samples.csv").open("rb") as sheet,
    ):
        frame = pd.read_csv(values, index_col=0, compression="gzip")
        samples = pd.read_csv(sheet, index_col=0)
    experiment = TransposableExperiment.from_frame(
        frame[samples.index], col_data=samples, row_data=frame.drop(columns=samples.index)
    )
    add_origin(experiment.adata, "dataset", {"name": name}, [Note(credit)])
    return experiment
