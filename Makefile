PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Numba notices a change to a kernel's own file, but not to the kernels that it calls.
KERNELS := $(shell grep -rl --include='*.py' '@kernel' isc_core) isc_core/support/kernels.py

.PHONY: run lab test lint benchmark browser

run: .venv/compiled
	$(BIN)/isc dashboard $(ARGS)

lab: .venv/compiled
	$(BIN)/isc lab $(ARGS)

test: .venv/extra-test .venv/compiled browser
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

benchmark: .venv/extra-benchmark .venv/compiled
	$(BIN)/python benchmarks/compare.py $(ARGS)

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	@echo "Installing into .venv; this takes a few minutes, once."
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@touch $@

.PRECIOUS: .venv/extra-%
.venv/extra-%: .venv/installed
	$(INSTALL) -e '.[$*]'
	@touch $@

.venv/compiled: .venv/installed $(KERNELS)
	@echo "Compiling the search kernels."
	@find isc_core -name '*.nb[ic]' -delete
	@$(BIN)/python -c 'import isc_core; isc_core.compile_kernels()'
	@touch $@

# The browser tests use the Chromium on PATH or in ISC_CHROMIUM. Without one: Debian's as root, else Playwright's.
browser: .venv/extra-test
	@[ -n "$$ISC_CHROMIUM" ] || command -v chromium || command -v chromium-browser || command -v google-chrome \
	|| { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq chromium >/dev/null; } \
	|| $(BIN)/playwright install chromium
