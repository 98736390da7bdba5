PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CONSTRAINTS ?= constraints.txt
INSTALL = $(BIN)/pip install --quiet --constraint $(CONSTRAINTS)

.PHONY: demo test lint notebooks test-slow test-spark35 test-airflow test-postgresql benchmark

demo: $(VENV)/.demo
	$(BIN)/undercount demo

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute notebooks/*.ipynb

# Real clusters, killed processes, full disks, clean installs and the larger public examples.
test-slow: $(VENV)/.dev
	$(BIN)/pytest -m slow

test-spark35:
	$(MAKE) VENV=.venv-spark35 CONSTRAINTS=.venv-spark35/constraints.txt .venv-spark35/.dev
	.venv-spark35/bin/pytest --numprocesses 2 --dist loadgroup

# Airflow pins much, so it gets an environment of its own.
test-airflow: $(VENV)/.dev .venv-airflow/.installed
	$(BIN)/pytest -m slow tests/deployment/test_airflow.py

# Debian's packages; installing them needs root.
test-postgresql: $(VENV)/.dev
	dpkg --status postgresql libpostgresql-jdbc-java >/dev/null 2>&1 || apt-get install --yes postgresql libpostgresql-jdbc-java
	$(BIN)/pytest -m slow tests/deployment/test_postgresql.py

benchmark: $(VENV)/.dev
	$(BIN)/python benchmarks/linkage.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) --editable '.[java]'
	touch $@

$(VENV)/.dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) --editable '.[java,dev]'
	touch $@ $(VENV)/.demo

.venv-spark35/constraints.txt: constraints.txt
	mkdir -p $(@D)
	sed -e 's/^pyspark==.*/pyspark==3.5.*/' -e '/^py4j==/d' $< > $@

.venv-airflow/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet 'apache-airflow>=3,<4'
	touch $@
