PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test

demo: $(VENV)/installed
	$(VENV)/bin/hyperfringe demo --overwrite

test: $(VENV)/installed-test
	$(VENV)/bin/python -m pytest -n 2

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet -e .
	touch $@

$(VENV)/installed-test: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet -e ".[test]"
	touch $@
