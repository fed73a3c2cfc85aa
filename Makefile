PYTHON ?= python3
BIN := .venv/bin

.PHONY: test lint types demo benchmark

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@

test: .venv/.installed
	$(BIN)/python -m pytest --numprocesses 3 --dist loadgroup

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy finds a package by its folder's name, and two of ours install under another.
types: .venv/.installed
	mkdir -p build/imports
	ln -sfn ../../jobs build/imports/ensemble_jobs
	ln -sfn ../../kernels build/imports/ensemble_kernels
	$(BIN)/mypy
