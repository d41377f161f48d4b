PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test test-lowest

demo: $(VENV)/installed
	$(VENV)/bin/hyperfringe demo --overwrite

test: $(VENV)/installed-test
	$(VENV)/bin/python -m pytest -n 2

# The tests with the lowest version that pyproject.toml allows of each dependency
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) .ci/lowest.py > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --constraint $(VENV)-lowest/constraints.txt -e ".[test]"
	$(VENV)-lowest/bin/python -m pytest -n 2

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet -e .
	touch $@

$(VENV)/installed-test: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet -e ".[test]"
	touch $@
