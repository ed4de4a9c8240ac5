PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint docs bench validate clean

demo: $(VENV)/.base
	$(BIN)/transposable demo

PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

# The report's script is checked by Biome, which needs Node.js.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npx --yes @biomejs/biome@2.6.12 ci --error-on-warnings

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# One benchmark: make bench ONLY=glasso. Python must keep its bytecode, or each start-up would time the compiler.
bench: $(VENV)/.bench
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -s -rs -W ignore::transposable_core.errors.TransposableWarning tests/benchmarks $(if $(ONLY),-k "$(ONLY)")

# Every error rate, written to docs/validation.md. One part: make validate ONLY=held_out.
validate: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m validation $(ONLY)

clean:
	rm -rf $(VENV) site dist

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
