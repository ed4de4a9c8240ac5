"""Build an AnnData from tables in memory."""

import pandas as pd
from anndata import AnnData


def frame_to_anndata(frame: pd.DataFrame, *, col_data: pd.DataFrame | None, row_data: pd.DataFrame | None) -> AnnData:
    """Join a table of features by samples with its metadata."""
    obs = pd.DataFrame(index=frame.columns) if col_data is None else col_data.loc[frame.columns]
    var = pd.DataFrame(index=frame.index) if row_data is None else row_data.loc[frame.index]
    return AnnData(frame.to_numpy(dtype=float).T, obs=obs.rename(index=str), var=var.rename(index=str))
