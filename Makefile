# Each target first sets up what it needs, in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-quick lint docs bench bench-quick test-floors

demo: .venv/.base
	$(BIN)/sweeps run sweeps/examples/resonance.toml --store results/resonance.zarr
	$(BIN)/sweeps plot results/resonance.zarr

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-quick: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal @tests/quick.txt

docs: .venv/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html in a browser."

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tests.docstrings

# numbalsoda builds from source, and joins the race only where that works.
bench: .venv/.bench
	-$(INSTALL) numbalsoda
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.tilted race
	$(BIN)/python -m benchmarks.deformable race
	$(BIN)/python -m benchmarks.equations

bench-quick: .venv/.bench
	$(BIN)/python -m benchmarks.peers --quick
	$(BIN)/python -m benchmarks.tilted race
	$(BIN)/python -m benchmarks.deformable race
	$(BIN)/python -m benchmarks.equations

test-floors: $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-floors
	$(BIN)/uv pip install --quiet --python .venv-floors --resolution lowest-direct -e ".[dev]"
	.venv-floors/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv, which takes about a minute."
	$(INSTALL) -e .
	@touch $@

# The newest heyoka may have no wheel for this Python, and it does not build from source.
.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --only-binary heyoka -e ".[$*]"
	@touch $@
