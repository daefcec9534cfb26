PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-slow lint benchmark notebooks docs

run: $(VENV)/examples.stamp
	$(BIN)/mqbayes run models/star.toml

# The two workers fill the cores, so BLAS's idle threads would only slow them.
test test-slow: export OPENBLAS_NUM_THREADS = 1

test: $(VENV)/dev.stamp
	$(BIN)/python -m pytest -n 2 --dist loadfile $(TESTS)

# The notebooks, the examples in the README and docs, the site, installs, and the longest tests.
test-slow: $(VENV)/dev.stamp
	$(BIN)/python -m pytest -n 2 -m slow

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/dev.stamp
	$(BIN)/python -m tests.benchmarks.speed
	$(BIN)/python -m tests.benchmarks.two_stage
	$(BIN)/python -m tests.benchmarks.intervals speed exposure
	$(BIN)/python -m tests.benchmarks.reading
	$(BIN)/python -m tests.benchmarks.designs speed
	$(BIN)/python -m tests.benchmarks.forecasts speed next_cost scaling
	$(BIN)/python -m tests.benchmarks.waiting
	$(BIN)/python -m tests.benchmarks.checks speed
	$(BIN)/python -m tests.benchmarks.draws speed
	$(BIN)/python -m tests.benchmarks.serial speed nugget filling scaling
	$(BIN)/python -m tests.benchmarks.saving

docs: $(VENV)/docs.stamp
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site

notebooks: $(VENV)/dev.stamp
	TQDM_DISABLE=1 $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
