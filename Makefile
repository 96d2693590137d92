PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/flowdispatch demo $(ARGS)

# The source and the kernels are compiled first, or each test process might do it.
test: .venv/installed .venv/sparkplug-peer/installed
	$(BIN)/python -m compileall -q shop solver sim adapters analysis daemon cli
	$(BIN)/python -c 'from flowdispatch.analysis.quote import warm_up; warm_up()'
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[lint]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pyright --pythonpath $(BIN)/python
	PYTHONPATH=.typing $(BIN)/lint-imports --no-cache

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[test]'
	touch $@

# The tests' independent Sparkplug implementation needs an older paho than the product's, so it has a folder of its own.
.venv/sparkplug-peer/installed: tests/peer-constraints.txt | .venv/installed
	rm -rf $(@D)
	$(BIN)/pip install --quiet --no-deps --target $(@D) -c $< pysparkplug paho-mqtt
	touch $@
