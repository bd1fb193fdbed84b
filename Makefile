PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
DEV := .venv/$(BIN)
DEMO := .venv-demo/$(BIN)
WIDE_TESTS := tests/histories tests/linet/test_histories.py tests/netlinx/test_histories.py \
	tests/lon/plan tests/lon/importing/test_random_sites.py tests/lon/pulling tests/faults \
	tests/fuzz tests/lon/features/test_download_image.py tests/safety/test_supervised_site.py \
	tests/lon/importing/test_real_packages.py tests/cli/test_part_against_whole.py tests/lon/ecs \
	tests/lon/transport/test_signed_channel.py tests/netlinx/test_properties.py \
	tests/lon/features/test_download.py tests/lon/features/test_programs.py \
	tests/lon/features/test_properties.py tests/lon/features/test_routers.py \
	tests/lon/stacks/test_long_key_changes.py tests/lon/procedures/test_many_answers.py

# The tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test soak lint schemas

demo: .venv-demo/installed
	$(DEMO)/python examples/demo.py

test: .venv/installed
	$(DEV)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

# The random and exhaustive tests, run wide. Each width can be set: make soak LONFORM_HISTORIES=5000
soak: export LONFORM_HISTORIES ?= 1000
soak: export LONFORM_RANDOM_HISTORIES ?= 1000
soak: export LONFORM_RANDOM_SITES ?= 200
soak: export LONFORM_PART_SITES ?= 60
soak: export LONFORM_DAMAGED_SITES ?= 200
soak: export LONFORM_SMALL_SITES ?= 1000
soak: export LONFORM_IMPORT_SITES ?= 100
soak: export LONFORM_FUZZ_ROUNDS ?= 20000
soak: export LONFORM_FAULTS ?= all
soak: export LONFORM_ESTIMATES ?= all
soak: export LONFORM_SUPERVISED_ROUNDS ?= 100
soak: .venv/installed
	$(DEV)/python -m pytest -n auto --maxprocesses 8 --dist worksteal --durations 10 $(WIDE_TESTS)

lint: .venv/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

schemas: .venv/installed
	for kind in manifest plan drift apply snapshot pull; do \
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
