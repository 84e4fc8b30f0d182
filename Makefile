PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-ray test-oldest lint docs bench

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,minari,ray]"
	touch $@

demo: $(VENV)/installed
	@set -e; mkdir -p runs; out=$$(mktemp -d runs/demo-XXXX); set -x; \
	$(BIN)/v2g train --algo ppo --steps 1000000 --bus-kw 10 --out $$out/from-reward; \
	$(BIN)/v2g train --algo dagger --steps 40000 --bus-kw 10 --out $$out/by-imitation; \
	$(BIN)/v2g compare --policies naive,llf,$$out/from-reward,$$out/by-imitation,pretrained \
		--bus-kw 10 --days 100 --out $$out/comparison

test: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist worksteal

# Linux only. The cluster lives in a network namespace that has nothing but loopback.
test-ray: $(VENV)/installed
	unshare $$([ "$$(id -u)" = 0 ] || echo --map-root-user) --net \
		sh -c 'ip link set lo up && $(BIN)/pytest -q -m ray tests/cli/test_ray.py'

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet --requirement requirements-oldest.txt
	NUMBA_CACHE_DIR=.venv-oldest/numba .venv-oldest/bin/python -m pytest -q tests/env

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict --quiet

bench: $(VENV)/installed
	set -e; for script in benchmarks/[a-z]*.py; do echo "== $$script"; OMP_NUM_THREADS=1 $(BIN)/python $$script; done
