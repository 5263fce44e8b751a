# Every target sets up what it needs, in .venv or in a temporary folder.
PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
export PATH := $(BIN):$(PATH)

PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check
# The tests run side by side, so threads within BLAS would only get in each other's way.
PYTEST := env OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m pytest -q -n auto --maxprocesses 4 \
	--dist worksteal

# An editable install rebuilds the kernels on import, so it must record its tools by full path.
TOOLS := NINJA="$(BIN)/ninja" CYTHON="$(BIN)/cython"
BUILD := --no-build-isolation $(SETUP:%=--config-settings=setup-args=%) \
	--config-settings=build-dir=$(VENV)/build
INSTALL := $(TOOLS) $(PIP) $(BUILD) --editable

.PHONY: all demo test lint bench fuzz sanitize sanitized-test wheel-check install-check lowest clean

all: $(VENV)/.built

demo: $(VENV)/.built
	@$(VENV)/bin/clmfort replay --sample

test: $(VENV)/.tested
	$(PYTEST) $(ONLY)

lint: $(VENV)/.linted
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/cython-lint csrc/*.pyx csrc/*.pxi
	$(VENV)/bin/mypy

bench: $(VENV)/.benched
	$(VENV)/bin/python -m benchmarks $(ONLY)

fuzz: $(VENV)/.tested
	$(PYTEST) -m hypothesis --hypothesis-profile fuzz $(ONLY)

sanitize:
	$(MAKE) sanitized-test VENV=.venv/sanitized SETUP="-Db_sanitize=address,undefined \
		-Db_lundef=false -Db_ndebug=false -Ddebug=true -Doptimization=1"

# Python is not built with AddressSanitizer, so it is preloaded, and with it the C++ library whose
# exceptions it intercepts. Python never frees all it has, so a test looks for leaks instead.
sanitized-test: $(VENV)/.tested
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 $(PYTEST) --capture=sys $(ONLY)

# The wheel shares its compiled kernels with the editable install, so neither compiles them again.
wheel-check: $(VENV)/.tools
	rm -rf $(VENV)/dist
	$(TOOLS) $(VENV)/bin/python -m pip wheel --quiet --no-deps $(BUILD) --wheel-dir $(VENV)/dist .
	$(PYTHON) tests/install/check.py $(VENV)/dist/*.whl

install-check:
	$(PYTHON) tests/install/check.py $(ONLY)

lowest:
	$(PYTHON) tests/install/check.py lowest

clean:
	rm -rf .venv

$(VENV)/.tools: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(PIP) meson-python ninja Cython numpy
	touch $@

$(VENV)/.built: $(VENV)/.tools
	$(INSTALL) .
	touch $@

$(VENV)/.tested: $(VENV)/.tools
	$(INSTALL) ".[test]"
	touch $(VENV)/.built $@

$(VENV)/.benched: $(VENV)/.tested
	$(INSTALL) ".[bench]"
	touch $@

# mypy reads the packages that clmfort imports, but needs no kernels, so it can run as they compile.
$(VENV)/.linted: $(VENV)/.tools
	$(PYTHON) tests/install/requirements.py test > $(VENV)/requirements.txt
	$(PIP) --requirement $(VENV)/requirements.txt ruff cython-lint mypy
	touch $@
