"""A linear mixed model for every feature. docs/mixed-models.md gives the model and the algorithm."""
