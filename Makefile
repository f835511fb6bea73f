# Each target installs what it needs into .venv first.
BIN := $(CURDIR)/.venv/bin
RUN := PATH="$(BIN):$$PATH"
PYTEST := $(RUN) python -m pytest -n 2 --dist worksteal

.PHONY: run setup test test-all lint bench docs

run: .venv/installed
	@$(RUN) python -m app.run $(ARGS)

setup: .venv/installed-test

test: .venv/installed-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: .venv/installed-test
	$(PYTEST) $(ARGS)

lint: .venv/installed-test .venv/installed-lint
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports --no-cache --no-logo
	$(RUN) hadolint docker/Dockerfile
	$(RUN) shellcheck docker/*.sbatch scripts/setup.sh .ci/run

bench: .venv/installed-bench
	$(RUN) python -m benchmarks.run $(ARGS)
ifndef ARGS
	$(RUN) python -m benchmarks.packs
	$(RUN) python -m benchmarks.boundary_map
	$(RUN) python -m benchmarks.rivers
	$(RUN) python -m benchmarks.transient
	$(RUN) OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m benchmarks.water
endif

docs: bench
	$(RUN) python -m benchmarks.verification

.venv/installed: pyproject.toml constraints.txt
	@bash scripts/setup.sh && touch $@

.venv/installed-%: pyproject.toml constraints.txt
	@bash scripts/setup.sh $* && touch $@ .venv/installed
