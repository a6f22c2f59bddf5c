PYTHON ?= python3
BIN := .venv/bin
WORK ?= build/weights
# Those after the quality network learn from what `auto` does with the ones before them.
NETWORKS ?= grey_denoiser colour_denoiser sharpener blur_width quality refiner volume_refiner selection

.PHONY: install demo test lint benchmark reproduce weights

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

# Each script exits 1 if a figure is under its floor; the others still run.
benchmark: .venv/.bench
	@status=0; for name in speed quality networks solvers blind presets large volumes stores photometry structure merging operators coils folders; do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

reproduce: .venv/.bench
	$(BIN)/python benchmarks/reproduce.py $(if $(IMAGES),--images "$(IMAGES)")

# What is finished in WORK is not made again, and the rest resumes.
weights: export OPENBLAS_NUM_THREADS = 1
weights: .venv/.train
	$(if $(PICTURES),,$(error give the folders of clean pictures: make weights PICTURES=folder))
	@set -e; for name in $(NETWORKS); do \
		echo "== $$name"; \
		if [ $$name = selection ]; then \
			[ -f $(WORK)/selection.json ] || $(BIN)/python -m training.selecting $(PICTURES) $(WORK); \
			cp $(WORK)/selection.json tvcli/estimate/blur/; \
		else \
			[ -f $(WORK)/$$name.npz ] || $(BIN)/python -m training $$name $(PICTURES) $(WORK) $(OPTIONS); \
			cp $(WORK)/$$name.npz tvcli/networks/weights/; \
		fi; \
	done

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
