# `make demo` and `make test` set up all that they need in .venv.
PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python -m
export PATH := $(abspath $(VENV))/bin:$(PATH)
export PYEMBEDPQ_CACHE := $(abspath build/images)
export PIP_DISABLE_PIP_VERSION_CHECK := 1
export OPENBLAS_NUM_THREADS := 1

WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wdouble-promotion -Wvla -Werror
NATIVE_C := $(wildcard csrc/*.c firmware_sim/*.c firmware_sim/kernels/*.c) firmware_sim/ports/sim.c
SOURCES := setup.py csrc firmware_sim $(wildcard $(addprefix pyembedpq/_core/*.,pyx pxd c h))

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
	@if [ ! -e $(VENV)/built ] || [ -n "$$(find $(SOURCES) -newer $(VENV)/built)" ]; then \
		$(VENV)/bin/python setup.py -q build_ext --inplace && touch $(VENV)/built; fi
	@$(RUN) compileall -q pyembedpq

tools:
	@sh .ci/packages install

$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) pip install -q -e '.[plot]' 'setuptools>=77' 'Cython>=3.0'
	touch $@ $(VENV)/built

# The extras by name, as installing the project again would compile it again.
$(VENV)/dev: $(VENV)/base
	$(VENV)/bin/python -c "import tomllib; \
		extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
		print(*(name for names in extras.values() for name in names if 'pyembedpq' not in name), \
		sep='\n')" > $@.txt
	$(RUN) pip install -q -r $@.txt
	touch $@

clean:
	rm -rf build dist *.egg-info pyembedpq/_core/*.so $(VENV)/built
