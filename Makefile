PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint docs clean

demo: .venv/.installed
	$(BIN)/ogm demo

test: lint
	$(BIN)/pytest -n auto --dist loadfile

test-long: .venv/.installed-dev
	$(BIN)/pytest -n auto tests/long

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --fail-on-warning --quiet docs build/manual

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0 || echo "torch 2.13.0 could not be installed, so pip chooses a version."
	$(BIN)/pip install --quiet --editable '.[deep]'
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv/.installed-docs: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

clean:
	rm -rf .venv build dist docs/examples docs/generated
