"""Measures every error rate in docs/validation.md, beside R's methods. `make validate` runs it."""
