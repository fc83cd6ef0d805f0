PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SOURCES := $(sort $(shell find app controller deploy/linuxcnc drivers plant_sim protocol -type f -not -name '*.pyc'))

# The tests start hundreds of processes, which should not each compile the source.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist worksteal

.PHONY: demo test test-long lint test-package test-socketcan timing stopping rigs drives linuxcnc reports campaign fuzz fuzz-readers bench figures memory picture tuning adaptation install clean FORCE

demo: $(VENV)/installed
	$(BIN)/sparse-ilc demo $(ARGS)

test: $(VENV)/installed-test
	tests/report/install-browser $(BIN)
	$(PYTEST) -m 'not long' $(ARGS)

test-long: $(VENV)/installed-test
	$(PYTEST) -m long $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p sparse_ilc
	$(BIN)/lint-imports --no-cache

test-package: $(VENV)/installed-test
	SPARSE_ILC_FRESH=1 $(BIN)/pytest tests/package

test-socketcan: $(VENV)/installed-test
	tests/socketcan/run

timing: $(VENV)/installed-test
	$(BIN)/python benchmarks/timing.py

stopping: $(VENV)/installed-test
	$(BIN)/python benchmarks/stopping.py $(ARGS)

rigs: $(VENV)/installed-test
	$(BIN)/python benchmarks/rigs.py

drives: $(VENV)/installed-test
	$(BIN)/python benchmarks/drives.py $(ARGS)

linuxcnc: $(VENV)/installed-test
	$(BIN)/python benchmarks/xy_table.py

reports: $(VENV)/installed-test
	tests/report/install-browser $(BIN)
	$(BIN)/python benchmarks/reports.py

campaign: $(VENV)/installed-test
	SPARSE_ILC_FAULTS=1000 $(BIN)/pytest -s tests/service/test_campaign.py

fuzz: $(VENV)/installed-fuzz
	$(BIN)/python tests/fuzz.py -max_total_time=300 $(ARGS)

fuzz-readers: $(VENV)/installed-fuzz
	$(BIN)/python tests/fuzz_readers.py -max_total_time=300 $(ARGS)

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/updates.py $(ARGS)

memory: $(VENV)/installed-test
	$(BIN)/python benchmarks/memory.py $(ARGS)

figures: $(VENV)/installed-test
	$(BIN)/python benchmarks/figures.py

tuning: $(VENV)/installed-test
	$(BIN)/python benchmarks/tuning.py

adaptation: $(VENV)/installed-test
	$(BIN)/python benchmarks/adaptation.py $(ARGS)

picture: $(VENV)/installed-test
	$(BIN)/python benchmarks/picture.py

install: $(VENV)/installed

clean:
	rm -rf $(VENV) build *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"sparse-ilc needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# A strict editable install links each file, so it is redone whenever the list of files changes.
$(VENV)/sources: FORCE | $(BIN)/pip
	@[ -f $@ ] && [ "$$(cat $@)" = "$(SOURCES)" ] || echo "$(SOURCES)" > $@

INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check \
	--config-settings editable_mode=strict --editable

$(VENV)/installed: pyproject.toml $(VENV)/sources
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: pyproject.toml $(VENV)/sources
	$(INSTALL) '.[$*]'
	@touch $@ $(VENV)/installed
