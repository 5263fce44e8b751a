# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

# An editable install rebuilds the kernels on import, so it must record its tools by full path.
INSTALL := NINJA="$(BIN)/ninja" CYTHON="$(BIN)/cython" .venv/bin/python -m pip install --quiet \
	--no-build-isolation --config-settings=build-dir=.venv/build --editable

.PHONY: all demo test lint bench clean

all: .venv/.built

demo: .venv/.built
	@.venv/bin/clmfort replay --sample

test: .venv/.tested
	.venv/bin/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/.linted
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/cython-lint csrc/*.pyx csrc/*.pxi
	.venv/bin/mypy

bench: .venv/.tested
	.venv/bin/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv

.venv/.built: pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet meson-python ninja Cython numpy
	$(INSTALL) .
	touch $@

.venv/.tested: .venv/.built
	$(INSTALL) ".[test]"
	touch $@

.venv/.linted: .venv/.tested
	.venv/bin/python -m pip install --quiet ruff cython-lint mypy
	touch $@
