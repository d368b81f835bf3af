PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: tables test test-deep lint benchmarks results

tables: $(READY)  ## Regenerate Willink and Hall's tables in out/willink-hall.
	$(BIN)/truecover reproduce willink-hall --out out/willink-hall

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal

test-deep: $(READY)  ## The property tests again, with 2,000 fresh examples each.
	HYPOTHESIS_PROFILE=deep $(BIN)/pytest -n auto tests/properties

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: $(READY)
	set -e; for name in kernel pipeline regions resampling; do $(BIN)/python benchmarks/$$name.py; done

results: $(READY)  ## Regenerate everything in results/.
	PATH="$(abspath $(BIN)):$$PATH" sh results/regenerate.sh

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('truecover needs Python 3.11 or later')"
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
