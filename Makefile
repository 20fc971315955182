PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-lowest test-sb3 test-clients lint docs benchmark

install: .venv/installed

# torch comes first, so that the pin decides which build the other packages find.
.venv/package: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r constraints.txt
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed: .venv/package
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

# The paper's task gains nothing from more steps than these. Live traffic does.
demo: .venv/package
	$(BIN)/python train.py --imitation-steps 30000 --steps 16384
	$(BIN)/python train.py --traffic

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

# The tests that need no torch, at the lowest versions that pyproject.toml allows.
# Here the kernels also check every index.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/requirements.txt
	.venv-lowest/bin/pip install --quiet -r .venv-lowest/requirements.txt
	touch $@

test-lowest: .venv-lowest/installed
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba .venv-lowest/bin/python -m pytest -n 2 --dist worksteal

# The learner's tests under the lowest and the newest Stable-Baselines3 that pyproject.toml allows.
LOWEST_SB3 := $(shell sed -nE 's/.*"(stable-baselines3|sb3-contrib)>=(.*)",/\1==\2/p' pyproject.toml)
test-sb3: install
	rm -rf .venv-sb3
	$(BIN)/pip install --quiet --no-deps --target .venv-sb3/lowest $(LOWEST_SB3)
	$(BIN)/pip install --quiet --no-deps --target .venv-sb3/newest stable-baselines3 sb3-contrib
	PYTHONPATH=.venv-sb3/lowest $(BIN)/python -m pytest -n 2 --dist worksteal tests/baselines/learning
	PYTHONPATH=.venv-sb3/newest $(BIN)/python -m pytest -n 2 --dist worksteal tests/baselines/learning

# Other libraries as clients. They are large, and pin versions of their own.
test-clients:
	$(PYTHON) -m venv .venv-clients
	.venv-clients/bin/pip install --quiet -r constraints.txt
	.venv-clients/bin/pip install --quiet -c constraints.txt -e . -r tests/clients/requirements.txt
	.venv-clients/bin/python -m pytest tests/clients

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict

docs: install
	$(BIN)/python -m benchmarks.manual
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site

benchmark: install
	$(BIN)/python -m benchmarks.speed
