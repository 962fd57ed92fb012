PYTHON ?= python3
# For the history extra, which has no release for Python 3.11.
NEWER_PYTHON ?= python3.12
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt

.PHONY: install dev demo quick test test-history lint package constraints
install: .venv/installed
dev: .venv/installed-dev

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e '.[history,tigge]'
	touch $@

# Newer raven-hydro releases have no wheel, and download their source while they build.
.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e '.[dev]'
	$(INSTALL) --only-binary :all: raven-hydro || echo "No Raven for this platform: its test will skip."
	touch $@ .venv/installed

demo: install
	$(BIN)/egn demo

quick: dev
	$(BIN)/pytest -q -n 2 -m 'not (real_data or service or slow)'

test: dev
	$(BIN)/pytest -n 2

.venv/newer/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --no-python-downloads --python $(NEWER_PYTHON) .venv/newer
	$(BIN)/uv pip install --quiet --python .venv/newer/bin/python -c constraints.txt \
		-e '.[history]' pytest pytest-xdist
	touch $@

# The import makes it an error, not a skip, if the extra is absent.
test-history: .venv/newer/installed
	.venv/newer/bin/python -c 'import icechunk'
	env -u PYTHONDONTWRITEBYTECODE .venv/newer/bin/pytest tests/ingest/test_archive.py

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Install outside the checkout and run the demo. FROM is a wheel by default, or a git URL.
package: | $(BIN)/uv
	UV=$(abspath $(BIN)/uv) PYTHON=$(PYTHON) bash .ci/package $(FROM)

constraints: | $(BIN)/uv
	$(BIN)/uv export --quiet --upgrade --all-extras --no-hashes --no-emit-project --no-header --no-annotate > constraints.txt
