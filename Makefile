# Every target sets up what it needs in .venv. EXTRAS=cholmod,dask adds extras.
PYTHON ?= python3
EXTRAS ?=
BIN := .venv/bin
comma := ,
READY := .venv/ready$(subst $(comma),-,$(EXTRAS:%=-%))

.PHONY: demo test lint docs examples figures bench bench-quick bench-accuracy bench-components bench-corpus bench-corpus-quick bench-exports bench-extreme bench-grids bench-hard bench-netlists bench-networks bench-nudged bench-nudged-quick bench-parametric bench-proofs bench-reading bench-scaling bench-simulation bench-sweeps bench-transients paper data

demo: $(READY)
	mkdir -p out
	$(BIN)/fdbt reduce data/heat.mat --band 0 100 --order 8 --verify -o out/rom.mat --plot out/rom.png

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal $(NUDGE:%=--nudge %)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/pip install --quiet --editable '.[docs]'
	rm -rf docs/reference/generated
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs out/site

examples: $(READY)
	mkdir -p out/examples
	cd out/examples && for script in ../../examples/*.py; do ../../$(BIN)/python $$script || exit 1; done

figures: examples
	cp out/examples/*.png docs/figures/examples
	$(BIN)/pytest -q --basetemp out/tutorial 'tests/test_docs.py::test_the_code_runs[docs/tutorial.md]'
	cp out/tutorial/*0/response.png out/tutorial/*0/reduced.png docs/figures/tutorial

bench: $(READY)
	$(BIN)/python -m benchmarks.band
	$(BIN)/python -m benchmarks.speed

bench-quick: $(READY)
	$(BIN)/python -m benchmarks.band --quick
	$(BIN)/python -m benchmarks.speed --quick

bench-accuracy: $(READY)
	$(BIN)/pip install --quiet --editable '.[touchstone]'
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.bounds
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.orders

bench-components: $(READY)
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.components
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.faces

bench-corpus: $(READY)
	$(BIN)/python -m benchmarks.corpus.run

bench-corpus-quick: $(READY)
	$(BIN)/python -m benchmarks.corpus.run --quick

bench-exports: $(READY)
	$(BIN)/python -m benchmarks.exports
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.stresses

bench-extreme: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.extreme

bench-grids: $(READY)
	$(BIN)/python -m benchmarks.grids

bench-hard: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.hard

bench-netlists: $(READY)
	$(BIN)/python -m benchmarks.netlists

bench-networks: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.networks

bench-nudged: $(READY)
	$(BIN)/python -m benchmarks.nudged

bench-nudged-quick: $(READY)
	$(BIN)/python -m benchmarks.nudged --quick

bench-parametric: $(READY)
	$(BIN)/python -m benchmarks.parametric

bench-proofs: $(READY)
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.proofs

bench-reading: $(READY)
	$(BIN)/python -m benchmarks.reading

bench-scaling: $(READY)
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.large solid

bench-simulation: $(READY)
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.simulation

bench-sweeps: $(READY)
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.sweeps

bench-transients: $(READY)
	FDBT_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.transients

paper: $(READY)
	$(BIN)/python -m benchmarks.paper

data: $(READY)
	$(BIN)/python -c "import fdbt_largescale as f; f.save_model(f.gallery.heat_2d(2500), 'data/heat.mat')"

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test,lint$(EXTRAS:%=,%)]'
	touch $@
