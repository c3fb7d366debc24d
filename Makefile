RUN := scripts/with-env
# A test that starts MPI needs a second core, so use fewer workers than a large machine has.
WORKERS ?= 2

.PHONY: demo test test-all lint docs benchmark

demo:
	$(RUN) firedrake-topopt run firedrake_topopt/examples/cantilever.toml -o results/cantilever --overwrite

test:
	$(RUN) python -m pytest -q -n $(WORKERS) --dist worksteal -m "not slow"

test-all:
	$(RUN) python -m pytest -q -n $(WORKERS) --dist worksteal

lint:
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

docs:
	$(RUN) mkdocs build --strict --quiet

benchmark:
	$(RUN) python -m benchmarks.run
