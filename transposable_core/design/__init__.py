"""From a formula, a contrast and a sample sheet to a `Design`, or to a refusal."""
