PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
# As a plain install does. Where Python may not write bytecode, each process would compile it anew.
BYTECODE := $(BIN)/python -m compileall -q actors bus configs hardware supervisor grouser/common grouser/tools

.PHONY: demo test test-slow lint bench long clean

demo: .venv/installed
	$(BIN)/grouser run rescue

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

# More seeds, a fleet across network namespaces, and the longer live runs.
test-slow: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# About an hour, on an otherwise idle machine.
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

# Several hours: the campaigns of missions and rescues, healthy driving, chaos and the soak.
long: .venv/installed
	$(BIN)/python -m benchmarks long

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	$(BYTECODE)
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	$(BYTECODE)
	touch $@ .venv/installed
