# Needs only Python 3.11 to 3.14. Choose another interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
RUN := .venv/bin/python -m

.PHONY: help reproduce lab explore site lint quick test test-setups test-notebooks
.PHONY: other-python other-python-quick install-other
.NOTPARALLEL:

help:
	@echo "make reproduce       recompute a part of every study, compare, and write report and explorer"
	@echo "make lab             open the notebooks in JupyterLab"
	@echo "make explore         serve the explorer as an app, to this machine only"
	@echo "make site            write the tutorial, the studies and the manual as a web site"
	@echo "make quick           lint, types and the fast tests"
	@echo "make test            lint, types and the library's tests"
	@echo "make test-setups     the tests of other set-ups: processors, installs, servers, many seeds"
	@echo "make test-notebooks  check the published results, and run every notebook"

reproduce lab explore: .venv/installed
	@$(RUN) evaclib.cli $@

site: .venv/installed-site
	.venv/bin/python website/build.py

lint: .venv/installed-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/lint-imports --no-cache

quick: lint
	$(RUN) pytest -n 2 --dist worksteal -m "not slow and not browser and not setups"

# The models compile while the linters run.
test: .venv/installed-dev
	$(RUN) evaclib.project.compiling & $(MAKE) lint; status=$$?; wait $$! && exit $$status
	$(RUN) pytest -n 2 --dist worksteal -m "not setups" --ignore tests/notebooks

test-setups: .venv/installed-dev
	$(RUN) pytest -n 2 --dist worksteal -m setups

# The notebooks get an empty output folder, so that they must match from published results alone.
test-notebooks: .venv/installed-dev
	$(RUN) pytest -n 2 --dist worksteal -m "not setups" tests/notebooks
	rm -rf output/nbval
	EVACLIB_OUTPUT="$$PWD/output/nbval" $(RUN) pytest -n 2 --dist loadscope \
		--nbval --nbval-current-env notebooks

# Stored results must not depend on the version of Python: make other-python OTHER=python3.12
OTHER ?= python3.14
other-python: install-other
	output/other-python/bin/evaclib reproduce --out output/other-python/output

# The quick part of that, which compiles nothing.
other-python-quick: install-other
	output/other-python/bin/python tests/published_runs.py

install-other:
	$(OTHER) -m venv --clear output/other-python
	output/other-python/bin/pip install -q --no-compile -c constraints.txt -e .

.venv/bin/python:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("evaclib needs Python 3.11 to 3.14: try make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

# Python compiles and keeps the modules that it meets, which is far quicker than compiling all.
unexport PYTHONDONTWRITEBYTECODE
.venv/installed: pyproject.toml constraints.txt | .venv/bin/python
	$(RUN) pip install --disable-pip-version-check --no-compile -c constraints.txt -e .
	@touch $@

.venv/installed-site: pyproject.toml constraints.txt | .venv/bin/python
	$(RUN) pip install --disable-pip-version-check --no-compile -c constraints.txt -e ".[site]"
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml constraints.txt | .venv/bin/python
	$(RUN) pip install --disable-pip-version-check --no-compile -c constraints.txt -e ".[dev]"
	@touch $@ .venv/installed .venv/installed-site
