"""Further steps on finished analyses."""
