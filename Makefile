# Each target does its own set-up. Python 3.11 or later, with its headers, and a C compiler are all it assumes.

PYTHON ?= python3
BIN := .venv/bin
DECLARED := $(shell find node -name '*.pxd')
COMPILED := $(shell find node -name '*.pyx') $(DECLARED) $(wildcard $(DECLARED:.pxd=.py))
# Its name changes with the list, so that a module that leaves it causes a build too.
LISTED := build/compiled-$(firstword $(shell echo $(sort $(COMPILED)) | cksum))

# Without cached bytecode every node takes a second longer to start.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/$(BIN):$(PATH)

# What a test may need beyond that: see tests/needs/.
NEEDS := redis peers history toolchains root
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: $(NEEDS:%=test-%) test-rest test-local released
.PHONY: up down test e2e lint format bench docs manifests constraints install tools clean

up: install ## Start a local cluster on ports 7000 and up
	$(BIN)/slotkeeper up --detach

down: install ## Stop it; its data stays
	$(BIN)/slotkeeper down

test: .venv/dev ## Run the tests that need nothing more, or all those in the paths that ARGS names
	$(PYTEST) $(ARGS)

$(NEEDS:%=test-%): test-%: .venv/dev ## Install the programs of one need, and run its tests
	@.ci/install-tools $*
	$(PYTEST) --needs=$* $(ARGS)

test-history: released

test-local: .venv/dev ## Run tests/local with `engine: redis` on the PEER that tests/needs/peers.txt names
	@.ci/install-tools peers
	@test -d "build/peers/$(PEER)/bin" || { echo "Set PEER to one of:" $$(ls build/peers) >&2; exit 2; }
	PATH="$(CURDIR)/build/peers/$(PEER)/bin:$$PATH" SLOTKEEPER_TEST_ENGINE=redis SLOTKEEPER_TEST_PEER=$(PEER) \
	  $(PYTEST) tests/local $(ARGS)

test-rest: .venv/dev tools released ## Run the tests of all those needs together
	@.ci/install-tools peers
	$(PYTEST) $(NEEDS:%=--needs=%) $(ARGS)

e2e: .venv/dev tools ## Build the image, start Kubernetes, test the operator on it, clean up
	tests/e2e/run $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

bench: .venv/dev tools ## Measure beside Redis and Valkey, and redraw the README's chart
	@.ci/install-tools peers
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/dev ## Regenerate the tables of options, commands and metrics
	$(BIN)/python docs/generate.py

manifests: .venv/dev ## Regenerate the CRD, manifests/ and the manifest reference
	$(BIN)/python -m charts.generate

constraints: ## Pin the newest versions that pyproject.toml allows
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	{ echo '# The versions that the tests and the image use. Regenerate with: make constraints'; \
	  $(BIN)/pip freeze --all --exclude-editable --exclude pip; } > constraints.txt

tools:
	@.ci/install-tools

# Ahead of the tests, so that none of them spends its time limit on the build.
released: .venv/dev
	@.ci/install-tools history
	$(BIN)/python -m tests.support.released

install: .venv/installed

$(LISTED):
	@mkdir -p build && rm -f build/compiled-* && touch $@

.venv/installed: pyproject.toml setup.py constraints.txt $(COMPILED) $(LISTED)
	@# A module that is no longer compiled must not be shadowed by its last build.
	find node -name '*.so' -delete
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt cython setuptools
	$(BIN)/pip install --quiet --constraint constraints.txt --no-build-isolation --editable .
	touch $@

.venv/dev: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt \
	  $$($(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['dev'])")
	touch $@

clean:
	rm -rf .venv build
	find node -name '*.so' -delete
