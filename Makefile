PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt

.PHONY: demo test lint peers light

demo: .venv/.has-base
	$(BIN)/lm demo

test: .venv/.has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The other toolkits that tests compare against. Without them, those tests skip.
peers: .venv/.has-peers

# An environment for n-grams alone, without torch.
light:
	$(PYTHON) -m venv .venv/light
	.venv/light/bin/pip install --quiet -c constraints.txt -r requirements-light.txt
	.venv/light/bin/pip install --quiet --no-deps -e .

.venv/.has-base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

.venv/.has-%: .venv/.has-base
	$(PIP) -e '.[$*]'
	touch $@
