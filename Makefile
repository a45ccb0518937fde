PYTHON ?= $(shell command -v python3.11 || command -v python3)
# pyenv runs only the versions that are selected; without pyenv the variable does nothing.
PYTHON_NEWEST ?= PYENV_VERSION=3.13 python3.13
BIN := .venv/bin
INSTALLED := .venv/installed
# The clients' tests need an environment of their own. TESTS narrows the rest.
TESTS ?= tests
PYTEST := pytest -n 2 --ignore tests/clients $(TESTS)
TESTED := ".[train,cluster,test]"

.PHONY: demo test test-slow lint docs test-clients test-oldest test-newest test-versions

demo: $(INSTALLED)
	$(BIN)/cora train ppo --steps 1000000 --out runs/demo --resume
	$(BIN)/cora compare --trials 8 --agents uniform,dualhet,ooqra,roqra,adaptive,runs/demo,oracle
	$(BIN)/cora compare --trials 8 --env CORA-Video-v0 \
		--agents "uniform,ooqra,max-weight,oracle(myopic=True),adaptive,oracle"

test: $(INSTALLED)
	$(BIN)/$(PYTEST) -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/$(PYTEST) -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site: open site/index.html.
docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

test-clients: .venv-clients/installed
	.venv-clients/bin/pytest tests/clients

# These two download other builds of torch, several GB each, so CI leaves them out.
test-versions: test-oldest test-newest

test-oldest: .venv-oldest/installed
	.venv-oldest/bin/$(PYTEST)

test-floors: test-oldest  # Its earlier name.

test-newest: .venv-newest/bin/uv
	$< pip install --quiet --python .venv-newest --upgrade -e $(TESTED)
	.venv-newest/bin/$(PYTEST)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[train,cluster,dev]"
	-$(BIN)/pip install --quiet -c constraints.txt uwsgi  # It is compiled; without it, its test skips.
	touch $@

# Tianshou needs pandas 2, and the other tests run on pandas 3.
.venv-clients/installed: pyproject.toml constraints-clients.txt
	$(PYTHON) -m venv .venv-clients
	.venv-clients/bin/pip install --quiet -c constraints-clients.txt -e ".[train,clients,test]"
	touch $@

# From empty, since uv would keep an installed version that is above a lowered minimum.
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/pip install --quiet uv
	.venv-oldest/bin/uv pip install --quiet --python .venv-oldest --resolution lowest-direct -e $(TESTED)
	touch $@

.venv-newest/bin/uv:
	$(PYTHON_NEWEST) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet uv
