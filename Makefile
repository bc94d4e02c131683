PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
DOCS := .venv/.docs
PEER := .venv/peers

.PHONY: demo test lint bench docs

demo: $(READY)
	$(BIN)/python examples/demo.py

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY) $(PEER)
	PYTHONPATH=$(PEER) $(BIN)/python -m benchmarks $(SECTIONS)

docs: $(DOCS)
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

$(DOCS): $(READY)
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

# The benchmark's peers, without the notebook and GUI packages that they would otherwise bring.
$(PEER): | $(READY)
	$(BIN)/pip install --quiet --no-deps --target $@ ampyc==0.0.3 do-mpc==5.1.2 casadi networkx polytope

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
