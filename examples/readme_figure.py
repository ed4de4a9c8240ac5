"""Draw the README's picture: a simulated study with a hidden batch, before and after the default workflow.

python examples/readme_figure.py docs/images/overview.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import transposable_core as tx

# 24 samples. The treated ones were mostly processed on Tuesday, and the analysis is not told so.
sheet = pd.DataFrame(
    {
        "group": np.repeat(["control", "treated"], 12),
        "batch": np.repeat(["Monday", "Tuesday", "Monday", "Tuesday"], [9, 3, 3, 9]),
    },
    index=[f"sample{number}" for number in range(24)],
)
rng = np.random.default_rng(0)
differs = np.arange(4000) < 200
values = rng.normal(8, 1, size=(4000, 24))
values += np.outer(rng.normal(0, 2, 4000), sheet["batch"] == "Tuesday")
values += np.outer(differs * rng.choice([-2, 2], 4000), sheet["group"] == "treated")
frame = pd.DataFrame(values, index=[f"gene{number}" for number in range(4000)], columns=sheet.index)

te = tx.TransposableExperiment.from_frame(frame, col_data=sheet)
te.analyze(contrast=("group", "treated", "control"), workflow="moderated", key="unadjusted")
te.analyze(contrast=("group", "treated", "control"))

figure, axes = plt.subplots(2, 2, figsize=(8.6, 5.2), layout="constrained", height_ratios=[1.15, 1])
axes[1, 1].sharey(axes[1, 0])
for (top, bottom), key, title in zip(axes.T, ["unadjusted", "default"], ["Unadjusted", "transposable"], strict=True):
    before = key == "unadjusted"
    tx.plot.pca(te, ax=top, before=before, color="batch", legend=not before)
    tx.plot.statistics(te, ax=bottom, before=before)
    called = te.results(key)["adj_p_value"].to_numpy() <= 0.1
    verdict = f"{called.sum():,} calls, {np.mean(~differs[called]):.0%} false"
    top.set_title(f"{title}: {verdict}", loc="left", fontweight="bold", size=11)
    top.set(xticks=[], yticks=[], xlabel="PC1", ylabel="PC2")
    bottom.set_title("", loc="left")
figure.suptitle("A simulated study with a hidden batch: 200 of 4,000 genes differ, called at FDR 0.1", size=11)
figure.get_layout_engine().set(h_pad=0.08)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=130)
