PYTHON ?= python3
BIN := .venv/bin
MARKS := not long
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "$(MARKS)"

.PHONY: run install test test-long test-all lint bench reference

# Pass options as in: make run ARGS="--port 8080"
run: .venv/.product
	@exec $(BIN)/python manage.py serve $(ARGS)

install: .venv/.tools

test test-long: .venv/.tools
	$(PYTEST) $(ARGS)
	$(if $(ARGS),,$(PYTEST) --ds tests.settings_postgres tests/webapp)

test-long: MARKS := long

test-all: MARKS :=
test-all: test

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/.product
	$(BIN)/python -m docs.reference

bench: .venv/.peers
	$(BIN)/python -m benchmarks $(ARGS)

.venv/.product: requirements.txt pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.tools: .venv/.product requirements-dev.txt
	$(BIN)/pip install --quiet --requirement requirements-dev.txt
	touch $@

.venv/.peers: .venv/.tools requirements-bench.txt
	$(BIN)/pip install --quiet --requirement requirements-bench.txt
	touch $@
