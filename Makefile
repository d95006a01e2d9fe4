PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
PINNED := -c constraints.txt
INSTALL := $(PIP) install $(PINNED)

.PHONY: demo install test test-slow test-systemd lint wheelhouse docs

demo: install
	$(BIN)/ductwatch demo

install: $(VENV)/.installed

test: $(VENV)/.testing
	$(BIN)/pytest -n auto --dist loadfile -m 'not slow'

test-slow: $(VENV)/.testing
	$(BIN)/pytest -n auto --dist loadfile -m slow

test-systemd: $(VENV)/.testing wheelhouse
	VENV=$(abspath $(VENV)) bash .ci/check-systemd

lint: $(VENV)/.linting
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.ci/typing $(BIN)/lint-imports

wheelhouse: install
	rm -rf wheelhouse build
	$(PIP) wheel $(PINNED) --wheel-dir wheelhouse/wheels '.[plot,sigmf]'
	cp -R systemd monitoring docs examples README.md LICENSE wheelhouse/
	cd wheelhouse && find * -type f ! -name SHA256SUMS | LC_ALL=C sort | xargs sha256sum >SHA256SUMS

docs: $(VENV)/.testing
	$(BIN)/python -m tests.documented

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
