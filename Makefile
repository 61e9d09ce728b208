export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: demo setup test lint quick-tests validate bench docs

demo: setup
	.venv/bin/qnm-fenicsx run qnm_fenicsx/examples/strip.toml --out results/strip

setup:
	@scripts/setup.sh

# Side by side, since the checks of the source use one core only.
test:
	@scripts/setup.sh scripts/docs.lock
	@$(MAKE) --no-print-directory -j 2 lint quick-tests

lint: docs
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

quick-tests:
	.venv/bin/pytest -n 2 --dist worksteal -m "not slow"

docs:
	@scripts/setup.sh scripts/docs.lock
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build

validate: setup
	.venv/bin/pytest -m slow
	.venv/bin/python validation/run.py

bench:
	@scripts/setup.sh scripts/bench.lock
	.venv/bin/python benchmarks/run.py
