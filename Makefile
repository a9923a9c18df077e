PYTHON ?= python3
BIN := .venv/bin
# Pip compiles the fast DNS path while it installs, so a change to its source calls for a new install.
SOURCES := pyproject.toml setup.py constraints.txt $(shell find steering -name '*.pyx' -o -name '*.pxi')
# Tests start hundreds of processes. Where PYTHONDONTWRITEBYTECODE is set, each would compile our code anew.
PYTEST := $(BIN)/python -m compileall -q steering controller && \
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

.PHONY: install demo test test-slow test-all test-lowest test-nginx test-deploy fuzz lint pin

install: .venv/.installed

demo: install
	@$(BIN)/steering demo

test: .venv/.installed-dev
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: .venv/.installed-dev
	$(PYTEST) -m slow $(ARGS)

test-all: .venv/.installed-dev
	$(PYTEST) $(ARGS)

# The main job, with each dependency at its lower bound in pyproject.toml, in an environment of its own.
LOWEST := .venv-lowest/bin
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(LOWEST)/python tests/support/lower_bounds.py > .venv-lowest/requirements.txt
	$(LOWEST)/pip install --quiet --requirement .venv-lowest/requirements.txt pytest pytest-timeout hypothesis
	$(LOWEST)/pip install --quiet --no-build-isolation --no-deps .
	$(LOWEST)/python -I -c 'import steering.dns.compiled.path, steering.config.zones.compiled'
	$(LOWEST)/steering --help > /dev/null
	$(LOWEST)/pytest $(or $(ARGS),tests/system/test_as_installed.py -k readme)

# The caches' tests, on a current nginx from conda-forge. Its folder must be open to an ordinary user.
test-nginx: .venv/.installed-dev
	@command -v micromamba > /dev/null || { echo 'make test-nginx needs micromamba.'; exit 1; }
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && chmod 755 "$$folder" && \
	micromamba create --yes --quiet --prefix "$$folder/env" --channel conda-forge 'nginx>=1.30' && \
	export PATH="$$folder/env/sbin:$$PATH" NGINX_WITHOUT_SLICES=1 && nginx -v && \
	$(PYTEST) $(or $(ARGS),tests/edge)

# Builds and runs the images, and applies the manifests to an API server. docs/deployment.md says what it needs.
test-deploy: .venv/.installed-dev
	$(BIN)/pytest tests/deploy/real/built_images.py tests/deploy/real/api_server.py $(ARGS)

# Feeds the compiled parts damaged packets and zone files, under AddressSanitizer.
MINUTES ?= 5
fuzz: .venv/.installed-dev
	$(BIN)/python -m tests.dns.fuzz --minutes $(MINUTES) $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --follow-imports=silent --package benchmarks.cache_load
	$(BIN)/lint-imports

# Records the versions in .venv as the tested ones.
pin:
	{ echo '# The tested versions. `make pin` writes this file.'; $(BIN)/pip freeze --exclude-editable; } > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "steering needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.installed: $(SOURCES) | $(BIN)/python
	@echo 'Installing, and compiling the DNS path. This takes a minute or two.'
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.installed-dev: $(SOURCES) | $(BIN)/python
	@echo 'Installing, and compiling the DNS path. This takes a minute or two.'
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/.installed
