PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint benchmark fuzz captures

demo: $(VENV)/.product
	$(BIN)/qoshark captures/cells.pcap

test: $(VENV)/.tools
	$(BIN)/pytest -q -n auto --qos-traces captures

lint: $(VENV)/.tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.tools
	$(BIN)/python -m compileall -q dissectors scapy_layers
	$(BIN)/python -m tests.benchmarks.speed

fuzz: $(VENV)/.tools
	$(BIN)/python -m tests.fuzz.campaign 1000000

captures: $(VENV)/.product
	$(BIN)/python -m captures.craft
	$(BIN)/qoshark snapshot captures

$(VENV)/.product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.tools: $(VENV)/.product
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test,lint]'
	@touch $@
