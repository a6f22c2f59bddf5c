PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint benchmark reproduce

install: .venv/.base

demo: .venv/.base
	$(BIN)/tvrestore degrade sample_images/camera.png --blur 'M(21,30)' --noise 0.005 --seed 1 -o build/demo/camera.png --overwrite
	$(BIN)/tvrestore deblur build/demo/camera.png --overwrite

# OpenBLAS's idle threads spin, which takes the cores from the other workers.
test: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Each script exits 1 if it misses a target; the others still run.
benchmark: .venv/.bench
	@status=0; for name in speed quality networks solvers blind presets large volumes stores photometry coils folders; do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

reproduce: .venv/.bench
	$(BIN)/python benchmarks/reproduce.py $(if $(IMAGES),--images "$(IMAGES)")

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test .venv/.bench .venv/.train: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch .venv/.base $@

.venv/.lint: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[lint,test]'
	touch .venv/.base .venv/.test $@
