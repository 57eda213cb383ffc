# `make demo` and `make test` set up all that they need in .venv.
PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python -m
export PATH := $(abspath $(VENV))/bin:$(PATH)
export PYEMBEDPQ_CACHE := $(abspath build/images)
export OPENBLAS_NUM_THREADS := 1

WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wdouble-promotion -Wvla -Werror
NATIVE_C := $(wildcard csrc/*.c firmware_sim/*.c firmware_sim/kernels/*.c) firmware_sim/ports/sim.c

.PHONY: demo test bench lint build tools clean
.NOTPARALLEL:

demo: build
	mkdir -p build
	$(RUN) pyembedpq demo --report build/demo.html
	$(RUN) pyembedpq hil --target sim

test: tools lint
	$(RUN) pytest -n 2 --dist worksteal tests hil --target all
	@sh .ci/packages report

bench: $(VENV)/dev build
	$(RUN) benchmarks

lint: $(VENV)/dev build
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(CC) -std=c99 $(WARNINGS) -Icsrc -Ifirmware_sim -fsyntax-only $(NATIVE_C)

build: $(VENV)/base
	$(VENV)/bin/python setup.py -q build_ext --inplace

tools:
	@sh .ci/packages install

$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) pip install -q 'setuptools>=77' 'Cython>=3.0'
	$(RUN) pip install -q --no-build-isolation -e '.[plot]'
	touch $@

$(VENV)/dev: $(VENV)/base
	$(RUN) pip install -q --no-build-isolation -e '.[dev]'
	touch $@

clean:
	rm -rf build dist *.egg-info pyembedpq/_core/*.so
