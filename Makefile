PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
DEV := .venv/$(BIN)
DEMO := .venv-demo/$(BIN)

.PHONY: demo test lint schemas

# Both start the command many times, and PYTHONDONTWRITEBYTECODE would have it compiled each time.
demo: .venv-demo/installed
	$(DEMO)/python -m compileall -q lonform
	$(DEMO)/python examples/demo.py

test: .venv/installed
	$(DEV)/python -m compileall -q lonform
	$(DEV)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

lint: .venv/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

schemas: .venv/installed
	for kind in manifest plan drift apply snapshot; do \
		$(DEV)/lonform schema $$kind --out schemas/$$kind.schema.json || exit 1; \
	done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(DEV)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	$(DEMO)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@
