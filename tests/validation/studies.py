"""The real studies: their sources, whether any constant was set on them, and the contrasts that are made in them."""

import os
import subprocess
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import transposable_core as tx
from transposable_methods import run_r

FOLDER_VARIABLE = "TRANSPOSABLE_STUDIES"
CONTRAST = ("tested", "b", "a")
SEEN, NOT_SEEN = "yes", "no"

# Content; public source; whether constants were set on it; the sheet's columns that are used.
CATALOGUE = {
    "bladder": ("arrays of bladder tissue", "Dyrskjøt et al. (2004); R's bladderbatch", SEEN, ""),
    "golub": ("leukemia arrays", "Golub et al. (1999); bundled", SEEN, ""),
    "b_cell_leukemia": ("arrays, BCR/ABL against none", "Chiaretti et al. (2004); R's ALL", SEEN, ""),
    "leukemia72": ("unlogged leukemia arrays", "Golub et al. (1999); ramhiser/datamicroarray", SEEN, "class"),
    "lcl_sex": ("arrays of cell lines", "Spielman et al. (2007); genomicsclass/GSE5859Subset", SEEN, "sex month"),
    "montpick_sex": (
        "counts of two laboratories",
        "Montgomery et al. and Pickrell et al. (2010); tweeDEseqCountData",
        SEEN,
        "group batch",
    ),
    "yeast_snf2": ("counts of yeast", "Gierliński et al. (2015); bartongroup/profDGE48", SEEN, "group bad_replicate"),
    "colon_trios": ("log2 FPKM of colon", "GEO GSE50760", SEEN, "group"),
    "kidney_regions": ("counts of regions on seven slides", "standR", SEEN, "region slide"),
    "macrophage_ifng": ("counts of macrophages", "Alasoo et al. (2018); macrophage", SEEN, "group donor"),
    "airway": ("counts of cell lines", "Himes et al. (2014); bioconnector/workshops", SEEN, "group donor"),
    "fission_stress": ("counts of fission yeast", "Leong et al. (2014); fission", SEEN, "group strain"),
    "mammary": ("counts of cell types", "Law et al. (2016); Glimma", SEEN, "group"),
    "ionstar_ecoli": ("spiked proteins", "Shen et al. (2018); statOmics/MSqRobSumPaper", SEEN, "group"),
    "kang": ("single cells", "Kang et al. (2018); muscat", SEEN, "cell_type condition donor sample"),
    "blood_sums": ("pseudobulk of blood", "Kang et al. (2018); muscat", SEEN, "cell_type donor"),
    "heart_sums": ("shallow pseudobulk", "saezlab/MOFAcellulaR", SEEN, "group cell_type donor"),
    "perturbations": ("a screen of 25 targets", "Papalexi et al.; sceptre", SEEN, "target guide bio_rep"),
    "cell_counts_lung": ("cells of each type", "carmonalab/scECODA", SEEN, "group donor disease"),
    "cell_counts_cmv": ("cells of each type", "carmonalab/scECODA", SEEN, "group donor visit"),
    "cell_counts_blood": ("cells of each type", "crumblr", SEEN, "group donor"),
    "bladder_4_cohorts": ("four studies of tumours", "curatedBladderData", "on GSE1827 alone", "group study"),
    "autism_sums": (
        "pseudobulk of brain",
        "Velmeshev et al. (2019); Sun-lab/ideas_pipeline",
        "for shared effects alone",
        "group cell_type donor",
    ),
    "flu_vaccine": ("arrays of blood", "GEO GSE59635 and GSE59654; qusage", "for mixed models alone", "group"),
    "brain_degradation": ("log2 TPM of brain regions", "qsvaR", "for mixed models alone", "region"),
    "geuvadis_sex": ("counts of 85 people", "GEUVADIS; DEGreport", NOT_SEEN, "group"),
    "metabolites_8_batches": ("metabolites", "Kirwan et al. (2014); pmp", NOT_SEEN, "species source batch"),
}
# The second is cut to the two large classes of B-cell tumour, as limma's users usually cut it.
_IN_R = {
    "bladder": ("bladderbatch", "data(bladderdata, package='bladderbatch'); study <- bladderEset"),
    "b_cell_leukemia": (
        "ALL",
        "data(ALL, package='ALL'); study <- ALL[, grepl('^B', ALL$BT) & ALL$mol.biol %in% c('BCR/ABL', 'NEG')]",
    ),
}
# Samples of one class, and the column and level of a batch among them.
_NOISES = {
    "bladder": ("cancer == 'Cancer'", "batch", "batch2"),
    "lcl_sex": (None, "month", "Jun"),
    "montpick_sex": (None, "batch", "Montgomery"),
    "golub": ("leukemia == 'ALL'", None, None),
}
NOISE_NAMES = {
    "bladder": "bladder cancers",
    "lcl_sex": "cell lines",
    "montpick_sex": "counts of two laboratories",
    "golub": "leukemias (ALL)",
}
COUNT_NOISES = {"montpick_sex"}


class UnavailableError(Exception):
    """A study or a peer is not on this machine."""


def folder_of(name):
    folder = Path(os.environ.get(FOLDER_VARIABLE, ""), name)
    if FOLDER_VARIABLE not in os.environ or not folder.is_dir():
        raise UnavailableError(f"Set {FOLDER_VARIABLE} to a folder that has {name}, as docs/validation.md describes.")
    return folder


def need_r(*packages):
    try:
        run_r("function() list()", packages)
    except tx.InputError as error:
        raise UnavailableError(str(error)) from error


def _table_from_r(name, table):
    package, setup = _IN_R[name]
    need_r(package)
    script = f"suppressMessages(library(Biobase)); {setup}; write.csv({table}, stdout())"
    with subprocess.Popen(
        [os.environ.get("TRANSPOSABLE_RSCRIPT", "Rscript"), "-e", script], stdout=subprocess.PIPE
    ) as r:
        return pd.read_csv(r.stdout, index_col=0, converters={0: str})


@cache
def load(name):
    """A whole study. It is shared, so analyse a copy."""
    if name == "golub":
        return tx.datasets.golub()
    if name in _IN_R:
        values = _table_from_r(name, "exprs(study)").rename(columns=lambda sample: sample.removesuffix(".CEL"))
        sheet = tx.datasets.bladder().col_data if name == "bladder" else _table_from_r(name, "pData(study)['mol.biol']")
        return tx.TransposableExperiment.from_frame(values, col_data=sheet)
    folder = folder_of(name)
    if (folder / "cells.h5ad").exists():
        return tx.read(folder / "cells.h5ad")
    values = next(folder.glob("values.csv.gz"), folder / "expression.csv.gz")
    with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):
        return tx.read(values, samples=folder / "samples.csv")


def where(study, query):
    return study[:, study.col_data.eval(query).to_numpy()] if query else study


@cache
def is_autosomal(name):
    """A mask of the features that cannot differ by sex."""
    if name == "lcl_sex":
        known = ~pd.read_csv(folder_of(name) / "probes.csv", index_col="probe")["chromosome"].isin(["chrX", "chrY"])
    else:
        known = pd.read_csv(folder_of(name) / "features.csv.gz", index_col=0)["truth"] == 0
    return known.reindex(load(name).row_data.index, fill_value=name == "lcl_sex").to_numpy()


@cache
def noise(name):
    """Samples of one class, in the autosomal or expressed features. The column `hidden` is `in` for one batch."""
    query, column, level = _NOISES[name]
    study = where(load(name), query).copy()
    if column is not None:
        study.col_data["hidden"] = np.where(study.col_data[column] == level, "in", "out")
    kept = is_autosomal(name) if name in ("lcl_sex", "montpick_sex") else np.ones(study.shape[0], dtype=bool)
    return study[kept & (np.median(study.adata.X, axis=0) >= 10) if name in COUNT_NOISES else kept, :]


def noise_arrays(name):
    """The same as features by samples, and a mask of the batch; None if the study names none."""
    study = noise(name)
    sheet = study.col_data
    return study.layer().to_numpy(), (sheet["hidden"] == "in").to_numpy() if "hidden" in sheet else None


@dataclass(frozen=True)
class Cohort:
    """A study, its contrast as COLUMN:LEVEL:REFERENCE, and a query on its sample sheet."""

    study: str
    contrast: str = "group:treated:control"
    query: str | None = None
    counts: bool = False
    covariate: str | None = None

    @cache  # noqa: B019
    def experiment(self):
        """The two groups, as the column `tested`, in the features that are seen in most samples."""
        column, level, reference = self.contrast.split(":")
        study = load(self.study)
        study = where(study.pseudobulk(["cell_type", "sample"]) if self.study == "kang" else study, self.query)
        study = study[:, study.col_data[column].isin([level, reference]).to_numpy()]
        study = study[np.isnan(study.layer().to_numpy()).mean(axis=1) < 0.5, :]
        study.col_data["tested"] = np.where(study.col_data[column] == level, "b", "a")
        return study

    def group_sizes(self):
        return self.experiment().col_data["tested"].value_counts()


COHORTS = {
    "seen": {
        "colon": Cohort("colon_trios"),
        "bladder GSE1827": Cohort("bladder_4_cohorts", query="study == 'GSE1827'"),
        "Golub": Cohort("golub", "leukemia:AML:ALL"),
        "leukemia72": Cohort("leukemia72", "class:AML:ALL"),
        "BCR/ABL": Cohort("b_cell_leukemia", "mol.biol:BCR/ABL:NEG"),
        "two laboratories": Cohort("montpick_sex", "batch:Pickrell:Montgomery", counts=True),
        "yeast": Cohort("yeast_snf2", "group:Snf2:WT", "bad_replicate == 0", counts=True),
        "kidney": Cohort("kidney_regions", "region:glomerulus:tubule", counts=True),
    },
    # No constant or step of the two answers was chosen with these in sight.
    "put aside": {
        "bladder GSE89 †": Cohort("bladder_4_cohorts", query="study == 'GSE89'"),
        "bladder GPL91 †": Cohort("bladder_4_cohorts", query="study == 'PMID17099711.GPL91'"),
        "bladder GPL8300 †": Cohort("bladder_4_cohorts", query="study == 'PMID17099711.GPL8300'"),
        "flu vaccine †": Cohort("flu_vaccine"),
        "GEUVADIS †": Cohort("geuvadis_sex", counts=True),
        "autism †": Cohort("autism_sums", query="cell_type == 'AST-FB'", counts=True),
        "brain †": Cohort("brain_degradation", "region:HIPPO:DLPFC"),
        "metabolites †": Cohort("metabolites_8_batches", "species:sheep:cow"),
    },
}


def catalogue(run):
    rows = {
        f"`{name}`": (content, source, seen, ", ".join(f"`{column}`" for column in columns.split()))
        for name, (content, source, seen, columns) in CATALOGUE.items()
    }
    table = pd.DataFrame(rows, index=["content", "source", "constants set on it", "columns"]).T
    yield "studies", table.rename_axis("study")

    packages = ["limma", "edgeR", "DESeq2", "sva"]
    need_r(*packages)
    versions = {"transposable": tx.__version__, **run_r("function() list()", packages).info["versions"]}
    yield "versions", pd.DataFrame(versions, index=["version"]).rename_axis("")
