"""Draw the README's picture: a simulated study with a hidden batch, before and after the default workflow.

python examples/readme_figure.py docs/images/overview.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import transposable_core as tx

N_GENES = 4000
N_DIFFERENT = 200
ALPHA = 0.1
CONTRAST = ("group", "treated", "control")

# 24 samples. The treated ones were mostly processed on Tuesday, and the analysis is not told so.
sheet = pd.DataFrame(
    {
        "group": np.repeat(["control", "treated"], 12),
        "batch": np.repeat(["Monday", "Tuesday", "Monday", "Tuesday"], [9, 3, 3, 9]),
    },
    index=[f"sample{number}" for number in range(24)],
)
rng = np.random.default_rng(0)
differs = np.arange(N_GENES) < N_DIFFERENT
values = rng.normal(8, 1, size=(N_GENES, len(sheet)))
values += np.outer(rng.normal(0, 2, N_GENES), sheet["batch"] == "Tuesday")
values += np.outer(differs * rng.choice([-2, 2], N_GENES), sheet["group"] == "treated")
frame = pd.DataFrame(values, index=[f"gene{number}" for number in range(N_GENES)], columns=sheet.index)

te = tx.TransposableExperiment.from_frame(frame, col_data=sheet)
te.analyze(contrast=CONTRAST, workflow="moderated", key="unadjusted")
te.analyze(contrast=CONTRAST)

figure, axes = plt.subplots(2, 2, figsize=(8.6, 5.2), layout="constrained", height_ratios=[1.15, 1])
axes[1, 1].sharey(axes[1, 0])
for (top, bottom), key, title in zip(axes.T, ["unadjusted", "default"], ["Unadjusted", "transposable"], strict=True):
    before = key == "unadjusted"
    tx.plot.pca(te, ax=top, before=before, color="batch", legend=not before)
    tx.plot.statistics(te, ax=bottom, before=before)
    called = te.results(key)["adj_p_value"].to_numpy() <= ALPHA
    verdict = f"{called.sum():,} calls, {np.mean(~differs[called]):.0%} false"
    top.set_title(f"{title}: {verdict}", loc="left", fontweight="bold", size=11)
    top.set(xticks=[], yticks=[], xlabel="PC1", ylabel="PC2")
    bottom.set_title("", loc="left")
heading = f"A simulated study with a hidden batch: {N_DIFFERENT} of {N_GENES:,} genes differ, called at FDR {ALPHA}"
figure.suptitle(heading, size=11)
figure.get_layout_engine().set(h_pad=0.08)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=130)
