# `make demo` and `make test` need only Python 3.11 or later. They install into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint schemas

demo: .venv/.installed
	$(BIN)/swingwatch demo $(ARGS)

test: .venv/.installed-dev
	$(BIN)/python -m compileall -q swingwatch monitor simulator dashboard launcher
	$(BIN)/python -m pytest -n 3 --dist loadgroup $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: .venv/.installed
	$(BIN)/python -m swingwatch.messages.schemas docs/schemas

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check -e ".[dev]"
	touch $@ .venv/.installed
