PYTHON ?= python3
# The newest Python for which the lowest versions of our dependencies have wheels.
LOWEST_PYTHON ?= python3.12
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
LOWEST := .venv/lowest/bin/python
LOWEST_TESTS := tests/runtime tests/ngram/arpa tests/ngram/estimation \
	tests/asr/ctc/test_exactness.py::test_a_word_model tests/evaluate/error_rates/test_wer.py \
	tests/io/test_compression.py tests/text/tokenizers/test_units.py

.PHONY: demo test test-gpu test-numba-cache test-lowest lint peers light

test test-numba-cache test-lowest: export OMP_NUM_THREADS := 1

demo: .venv/.has-base
	$(BIN)/lm demo

# Many tests start `lm`, which would compile its source each time under PYTHONDONTWRITEBYTECODE.
test: .venv/.has-test
	$(BIN)/python -m compileall -q lm
	$(BIN)/python $(PYTEST)

# It installs nothing. Without .venv, it uses the packages of $(PYTHON).
test-gpu:
	$(or $(wildcard $(BIN)/python),$(PYTHON)) -m pytest tests/gpu

# N-grams and the decoder with numba's own cache of kernels, which macOS and Windows use.
# Memory is measured last, when the kernels are cached, since compiling takes more of it.
test-numba-cache: export LM_KERNEL_CACHE := numba
test-numba-cache: .venv/.has-test
	$(BIN)/python $(PYTEST) tests/ngram tests/asr/ctc --ignore tests/ngram/cluster \
		-k 'not real_process and not wide_rows and not same_forms'
	$(BIN)/python $(PYTEST) tests/ngram --ignore tests/ngram/cluster -k real_process

# A short run without torch, on the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv/.has-test .venv/lowest/.has-all
	$(LOWEST) -m compileall -q lm
	$(LOWEST) $(PYTEST) $(LOWEST_TESTS)
	LM_LIGHT_PYTHON=$(abspath $(LOWEST)) $(BIN)/pytest tests/test_light_install.py

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The other toolkits that tests compare against. Without them, those tests skip.
peers: .venv/.has-peers .venv/pyctcdecode

# An environment for n-grams alone, without torch.
light:
	$(PYTHON) -m venv .venv/light
	.venv/light/bin/pip install --quiet -c constraints.txt -r requirements-light.txt
	.venv/light/bin/pip install --quiet --no-deps -e .

# A test checks that requirements-light.txt has the bounds of pyproject.toml.
.venv/lowest/.has-all: requirements-light.txt constraints.txt
	$(LOWEST_PYTHON) -m venv --clear $(@D)
	sed 's/>=/==/' requirements-light.txt > $(@D)/requirements.txt
	$(LOWEST) -m pip install --quiet -c constraints.txt hypothesis jiwer pytest pytest-xdist
	$(LOWEST) -m pip install --quiet -r $(@D)/requirements.txt
	$(LOWEST) -m pip install --quiet --no-deps -e .
	touch $@

.venv/.has-base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

# These have a folder of their own. pyctcdecode asks for an old numpy, and other tests stand in for
# it. In the transformers of constraints.txt, Wav2Vec2ProcessorWithLM.from_pretrained always fails.
.venv/pyctcdecode: .venv/.has-base
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --no-compile --target $@ \
		pyctcdecode==0.5.0 pygtrie==2.6.2 transformers==5.24.1
	touch $@

.venv/.has-%: .venv/.has-base
	$(PIP) -e '.[$*]'
	touch $@
