"""Wrote study_format_2.nc. Never run it again: the file stands for what users stored."""

from pathlib import Path

import transposable_core as tx

study = tx.compare(["independent", "held_out"], ["standard", "moderated"], reps=2, jobs=1, n_features=60, n_samples=10)
tx.study.save(study, Path(__file__).with_name("study_format_2.nc"))
