PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The two workers fill the cores, so BLAS's own threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONPATH="$(CURDIR)/tests/startup" $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: run lab test quick lint benchmark browser compiled

run: compiled
	$(BIN)/isc dashboard $(ARGS)

lab: compiled
	$(BIN)/isc lab $(ARGS)

test: .venv/extra-test compiled browser
	$(PYTEST) $(ARGS)

quick: .venv/extra-test compiled
	$(PYTEST) -q -m "not slow" $(ARGS)

lint: .venv/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

benchmark: .venv/extra-benchmark compiled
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

# The kernels know when they are out of date.
compiled: .venv/installed
	@$(BIN)/python -m compileall -q isc_core widgets
	@$(BIN)/python -c 'import isc_core as isc; isc.is_compiled() or isc.compile_kernels(progress=lambda p: print(p.stage))'

# The browser tests use the Chromium on PATH or in ISC_CHROMIUM. Without one: Debian's as root, else Playwright's.
# They also need nginx. Debian's is only unpacked, as installing it would start a server on port 80.
browser: .venv/extra-test
	@[ -n "$$ISC_CHROMIUM" ] || command -v chromium-headless-shell || command -v chromium || command -v chromium-browser \
	|| command -v google-chrome \
	|| { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq chromium-headless-shell >/dev/null; } \
	|| $(BIN)/playwright install chromium
	@command -v nginx || command -v /usr/sbin/nginx || command -v .venv/nginx/usr/sbin/nginx \
	|| { cd .venv && { [ "$$(id -u)" != 0 ] || apt-get update -qq; } && apt-get download -qq nginx \
	&& dpkg-deb -x nginx_*.deb nginx && rm nginx_*.deb; } || echo "The operator's tests need nginx on PATH."
