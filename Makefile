PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-long docs test-lowest combinations sweep lint

demo: $(VENV)/.package
	$(BIN)/stochopt fit stochopt/datasets/larynx.csv --time years --event died --group stage \
		--order "1 >= 2" --plot larynx.png
	@echo "Wrote larynx.png"

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto -m "not long"

test-long: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto -m long

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . site
	@echo "Open site/index.html"

test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	sed -n 's/^ *"\([a-z-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(VENV)-lowest/floors.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --constraint $(VENV)-lowest/floors.txt --editable ".[test]"
	$(VENV)-lowest/bin/python -m pytest -q -n auto

combinations: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto tests/estimators/test_combinations.py --all-combinations

sweep: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --durations 5 tests/backends/newton/test_awkward_designs.py --whole-sweep

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.%: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
