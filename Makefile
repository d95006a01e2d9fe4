PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo install test lint wheelhouse

demo: install
	$(BIN)/ductwatch demo

install: $(VENV)/.installed

test: $(VENV)/.testing
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/.linting
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.ci/typing $(BIN)/lint-imports

wheelhouse: install
	$(BIN)/python -m pip wheel --quiet -c constraints.txt --wheel-dir wheelhouse '.[plot,sigmf]'

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.testing: $(VENV)/.installed
	$(INSTALL) -e '.[test]'
	touch $@

$(VENV)/.linting: $(VENV)/.testing
	$(INSTALL) -e '.[lint]'
	touch $@
