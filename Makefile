PYTHON ?= $(shell command -v python3.11 || command -v python3)
# pyenv runs only the versions that are selected; without pyenv the variable does nothing.
PYTHON_NEWEST ?= PYENV_VERSION=3.13 python3.13
BIN := .venv/bin
INSTALLED := .venv/installed
# The clients' tests need an environment of their own. TESTS narrows the rest.
TESTS ?= tests
PYTEST := pytest -n 2 --ignore tests/clients $(TESTS)
TESTED := ".[train,cluster,test]"

.PHONY: demo test test-slow lint docs test-clients test-floors test-newest test-versions

demo: $(INSTALLED)
	$(BIN)/cora train ppo --steps 1000000 --out runs/demo --resume
	$(BIN)/cora compare --agents none,uniform,dualhet,ooqra,roqra,adaptive,runs/demo,oracle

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
test-versions: test-floors test-newest

test-floors: .venv-floors/installed
	.venv-floors/bin/$(PYTEST)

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

# From empty, since uv would keep an installed version that is above a lowered floor.
.venv-floors/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/pip install --quiet uv
	.venv-floors/bin/uv pip install --quiet --python .venv-floors --resolution lowest-direct -e $(TESTED)
	touch $@

.venv-newest/bin/uv:
	$(PYTHON_NEWEST) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet uv
