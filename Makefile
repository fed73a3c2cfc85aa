PYTHON ?= python3
BIN := .venv/bin
COVERAGE ?= --cov --cov-report term --cov-report html:build/coverage

.PHONY: quick test several-hosts cpu-targets avx2 generic lint types demo benchmark docs docs/reference/jobs.md

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[test,docs]'
	touch $@

quick: .venv/.installed
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup -m 'not slow'

# Where Python is told to write no bytecode, each of the tests' processes would compile ours anew.
test: .venv/.installed
	$(BIN)/python -m compileall -q ensemble jobs kernels
	$(BIN)/python -m pytest --numprocesses 3 --dist loadgroup $(COVERAGE)

# It needs root, to make its hosts.
several-hosts: .venv/.installed
	ENSEMBLE_SEVERAL_HOSTS=1 $(BIN)/python -m pytest tests/ensemble/runner/slurm/test_several_hosts.py

# The kernels again, compiled for two older kinds of x86-64 CPU, side by side.
KERNEL_TESTS := tests/kernels --ignore tests/kernels/test_jit.py -k 'not unknown_numba' \
	tests/ensemble/ecology/numerics/test_groups.py::test_lanes_change_no_bit \
	tests/ensemble/ecology/numerics/test_sde.py::test_paths_and_moments_match_the_reference \
	tests/ensemble/ecology/models/test_food_web.py::test_the_kernels_are_the_reference \
	tests/ensemble/ecology/models/test_food_web.py::test_a_run_is_that_of_scipy_with_events

cpu-targets: .venv/.installed
	$(MAKE) --jobs 2 --output-sync avx2 generic

avx2: CPU := haswell
generic: CPU := generic
avx2 generic: .venv/.installed
	NUMBA_CPU_NAME=$(CPU) NUMBA_CPU_FEATURES= $(BIN)/python -m pytest --quiet $(KERNEL_TESTS)

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy finds a package by its folder's name, and two of ours install under another.
types: .venv/.installed
	mkdir -p build/imports
	ln -sfn ../../jobs build/imports/ensemble_jobs
	ln -sfn ../../kernels build/imports/ensemble_kernels
	$(BIN)/mypy

demo: .venv/.installed
	mkdir -p demo
	$(BIN)/ensemble init demo --to - > demo/demo.toml
	$(BIN)/ensemble run demo/demo.toml --out demo/demo.zarr
	$(BIN)/ensemble report demo/demo.zarr --to demo/report.html
	@query="$$(sed -n 's|^#  *ensemble query demo.zarr|ensemble query demo/demo.zarr|p' demo/demo.toml | head -n 1)"; \
		echo "$$query"; eval "$(BIN)/$$query"
	@echo "The report is at $(CURDIR)/demo/report.html"

benchmark: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks --avx2 own_sde metacommunity lyapunov pulse cascade food_web

docs: .venv/.installed
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "The site is at $(CURDIR)/build/docs/index.html"

# Not a step of `docs`: CI builds the site first, and its tests must still see a stale page.
docs/reference/jobs.md: .venv/.installed
	$(BIN)/ensemble jobs --markdown > docs/reference/jobs.md
