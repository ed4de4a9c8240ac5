"""Wrote study_format_3.nc. Never run it again: the file stands for what users stored."""

from pathlib import Path

import transposable_core as tx

options = {"n_features": 60, "n_samples": 10, "per_feature": True, "metrics": {"metric": "wrong_top", "top": 5}}
study = tx.compare(["independent", "held_out"], ["standard", "moderated"], reps=2, jobs=1, **options)
tx.study.save(study, Path(__file__).with_name("study_format_3.nc"))
