"""PyDESeq2's negative binomial test and shrunken effects, as a plugin for transposable."""

import numpy as np

import transposable_core as tx


@tx.method(
    "test",
    asks={"counts", "size_factors"},
    needs="counts",
    reference="Love, Huber and Anders (2014), Genome Biol 15:550; Muzellec et al. (2023), Bioinformatics 39:btad547",
)
def deseq2(data, design, *, counts, size_factors):
    """A Wald test in a negative binomial model, with the column shrunken_log_fc."""
    import pandas as pd
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    # PyDESeq2 shrinks a coefficient, so the design is rewritten with the contrast as its last one.
    others = design.nuisance_basis * np.sqrt(design.n_samples)
    tested = design.weights / (design.weights @ design.weights)
    matrix = pd.DataFrame(np.column_stack([others, tested]).round(10)).rename(index=str, columns=str)
    whole_counts = pd.DataFrame(counts.T.round().astype(int)).rename(index=str, columns=str)
    model = DeseqDataSet(counts=whole_counts, metadata=matrix, design=matrix, refit_cooks=False, n_cpus=1, quiet=True)

    # These lines take the place of fit_size_factors(), so that every test of the study shares one normalisation.
    model.obs["size_factors"] = size_factors
    model.layers["normed_counts"] = model.X / size_factors[:, None]
    model.var["_normed_means"] = model.layers["normed_counts"].mean(axis=0)
    model.fit_LFC()

    contrast = np.eye(matrix.shape[1])[-1]
    stats = DeseqStats(model, contrast, cooks_filter=False, independent_filter=False, n_cpus=1, quiet=True)
    stats.summary()
    table = stats.results_df.copy()
    stats.lfc_shrink(coeff=matrix.columns[-1])
    return tx.Statistics(
        effect=table["log2FoldChange"].to_numpy(),
        se=table["lfcSE"].to_numpy(),
        statistic=table["stat"].to_numpy(),
        df=np.inf,
        p_value=table["pvalue"].to_numpy(),
        skipped={"no fit": table["pvalue"].isna().to_numpy()},
        columns={"shrunken_log_fc": stats.results_df["log2FoldChange"].to_numpy()},
    )


@tx.hookimpl
def transposable_methods():
    return [deseq2, tx.Workflow("deseq2", "PyDESeq2 on filtered counts.", transform="counts", test=deseq2)]
