export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: demo setup test validate bench docs

demo: setup
	.venv/bin/qnm-fenicsx run qnm_fenicsx/examples/strip.toml --out results/strip

setup:
	@scripts/setup.sh

test: docs
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache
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
