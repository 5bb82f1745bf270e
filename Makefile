# Each target installs what it needs into $(VENV), and again whenever the sources change.
PYTHON ?= python3
VENV ?= .venv
DIST ?= dist
BIN := $(VENV)/bin
SOURCES := pyproject.toml CMakeLists.txt $(wildcard solver/sparsecode/native/*.pyx solver/sparsecode/native/kernel/*.* \
	solver/sparsecode/native/kernel/*/*)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# Python compiles what it imports, once. With this set, every server in the tests would do it anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run wheel install-test test test-install test-long lint bench docs

run: $(VENV)/.installed
	$(BIN)/sparsecode serve --example $(FLAGS)

# For Linux. It is built from the sdist, so that a file that the sdist lacks is noticed.
# auditwheel gives it the oldest manylinux tag that its symbols allow.
wheel: $(VENV)/.wheel-tools
	raw=$$(mktemp -d) && trap 'rm -rf "$$raw"' EXIT \
	&& $(BIN)/python -m build --outdir "$$raw" \
	&& $(BIN)/abi3audit --strict "$$raw"/*.whl \
	&& rm -f "$(DIST)"/sparsecode-*.whl \
	&& PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir "$(DIST)" "$$raw"/*.whl

install-test: $(VENV)/.installed-test

# With COVERAGE=1 it also measures branch coverage, and fails below the floor in pyproject.toml.
test: lint
ifdef COVERAGE
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest -n 3 --dist loadfile $(FLAGS)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report
else
	$(BIN)/pytest -n 3 --dist loadfile $(FLAGS)
endif

# Builds the wheel and uses it outside the checkout, and runs jobs on a local Ray cluster.
test-install: $(VENV)/.installed-test $(VENV)/.installed-ray
	$(BIN)/pytest --long tests/test_packaging.py tests/cli/test_ray.py -k "not killed" $(FLAGS)

# Also the proofs under faults at full size, every build of the kernel, every step of the
# interpreted GPU kernel, the wheel, the lowest versions of the dependencies, and Ray.
test-long: $(VENV)/.installed-test $(VENV)/.installed-ray
	tests/deploy/install_tools.sh $(VENV)
	$(BIN)/pytest --long -rP $(FLAGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(shell find solver tests -name '*.h' -o -name '*.cpp')

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(FLAGS)

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.wheel-tools: | $(BIN)/python
	$(INSTALL) abi3audit "auditwheel>=6.3" build patchelf
	@touch $@

$(VENV)/.installed: $(SOURCES) | $(BIN)/python
	@echo "Installing, and compiling the kernel. This takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-%: $(SOURCES) | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@ $(VENV)/.installed
