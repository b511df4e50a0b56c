PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The environment of test-lowest.
LOWEST := $(VENV)-lowest
# The folder of real data. Without it, the benchmarks and tests that need it are skipped.
DATA ?= ../shared/data
# The tests run in two processes, so linear algebra gets no threads. They start many more, which need the bytecode.
TEST_ENV := CDM_SMC_DATA=$(abspath $(DATA)) OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
TEST_FLAGS := -q -n 2 --dist worksteal

.PHONY: demo demo-prometheus test test-slow test-lowest lint docs bench bench-detection notebooks

demo: $(VENV)/.has-base
	mkdir -p build
	$(BIN)/python examples/demo_data.py > build/demo.csv
	$(BIN)/cdm-smc detect build/demo.csv --plot build/demo.png
	@echo "The plot is in build/demo.png"

demo-prometheus: $(VENV)/.has-serve
	$(BIN)/python -m examples.prometheus.demo

test: $(VENV)/.has-dev
	$(TEST_ENV) $(BIN)/pytest $(TEST_FLAGS) -m "not slow"

test-slow: $(VENV)/.has-dev
	$(TEST_ENV) $(BIN)/pytest $(TEST_FLAGS) -m slow

test-lowest: $(LOWEST)/.has-lowest
	$(TEST_ENV) $(LOWEST)/bin/pytest $(TEST_FLAGS) -m "not slow"

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Any warning fails the build, and a broken link is one. All pages are read anew, since their links may have broken.
docs: $(VENV)/.has-docs
	rm -rf build/docs
	$(BIN)/sphinx-build -q --fail-on-warning -c docs -d build/docs/trees . build/docs/site
	@echo "The manual is in build/docs/site/index.html"

bench: $(VENV)/.has-peers
	$(BIN)/python -m benchmarks.efficiency
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.own_parts
	$(BIN)/python -m benchmarks.anatomy
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.fleet
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.serve

bench-detection: $(VENV)/.has-peers
	if [ -f $(DATA)/../scoreboard.py ]; then $(BIN)/python $(DATA)/../scoreboard.py --peers $(DATA); fi
	if [ -f $(DATA)/../cases/shapes.py ]; then $(BIN)/python $(DATA)/../cases/shapes.py; fi
	if [ -f $(DATA)/../answers.py ]; then $(BIN)/python $(DATA)/../answers.py $(DATA); fi
	if [ -f $(DATA)/../cases/more_shapes.py ]; then $(BIN)/python $(DATA)/../cases/more_shapes.py; fi
	if [ -f $(DATA)/../answers.py ]; then $(BIN)/python -m benchmarks.left_out $(DATA); fi
	$(BIN)/python -m benchmarks.estimates
	$(BIN)/python -m benchmarks.recurring
	$(BIN)/python -m benchmarks.irregular
	$(BIN)/python -m benchmarks.families
	$(BIN)/python -m benchmarks.young $(wildcard $(DATA))
	$(BIN)/python -m benchmarks.incidents
	$(BIN)/python -m benchmarks.thresholds
	$(BIN)/python -m benchmarks.delay docs/delay.png
	if [ -d $(DATA) ]; then $(BIN)/python -m benchmarks.tcpd $(DATA)/tcpd; fi
	if [ -d $(DATA) ]; then $(BIN)/python -m benchmarks.hindsight $(DATA); fi
	if [ -d $(DATA) ]; then $(BIN)/python -m benchmarks.outlook $(DATA); fi
	if [ -d $(DATA) ]; then $(BIN)/python -m benchmarks.outlook $(DATA) --left-out; fi
	if [ -f $(DATA)/../seizures.py ]; then $(BIN)/python $(DATA)/../seizures.py; fi
	if [ -f $(DATA)/../seizures.py ]; then $(BIN)/python -m benchmarks.scalp $(DATA); fi
	if [ -d $(DATA) ]; then $(BIN)/python -m benchmarks.seizure $(DATA)/eeg/seizure.csv; fi

notebooks: $(VENV)/.has-dev
	PATH="$(abspath $(BIN)):$$PATH" CDM_SMC_DATA=$(abspath $(DATA)) $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e '$(TARGET)'
	touch $@

# The oldest release that pyproject.toml allows of each dependency. The test tools are the newest that fit with them.
$(LOWEST)/.has-lowest: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q uv
	$(LOWEST)/bin/uv pip compile -q --python $(LOWEST) --resolution lowest-direct pyproject.toml \
		--extra xlsx --extra parquet --extra edf --extra dask --extra serve -o $(LOWEST)/lowest.txt
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST) -c $(LOWEST)/lowest.txt -e '.[dev]'
	touch $@

TARGET = $(if $(filter base,$*),.,.[$*])
