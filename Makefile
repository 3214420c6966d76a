# Every target builds .venv on first use. PROJECT=dir selects another project, and ARGS adds options.
PROJECT ?= hls_projects/reference
PYTHON ?= python3
ARGS ?=

# Through the environment, so that a path with spaces or quotes stays one word.
export PROJECT
BIN := .venv/bin
READY := .venv/.ready

.PHONY: hls cosim synth report train evaluate scan handoff test test-slow lint docs bench soak lock

hls cosim synth report train evaluate scan: $(READY)
	$(BIN)/doubleae $@ "$$PROJECT" $(ARGS)

handoff: $(READY)
	$(BIN)/doubleae cosim "$$PROJECT"
	$(BIN)/doubleae synth "$$PROJECT"
	$(BIN)/doubleae handoff "$$PROJECT" -o "$$PROJECT/build/handoff" $(ARGS)

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow" $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site $(ARGS)
	cp build/site/README.html build/site/index.html

bench: $(READY)
	$(BIN)/python -m scripts.benchmarks.run $(ARGS)

soak: $(READY)
	$(BIN)/python -m scripts.soak.run "$$PROJECT" $(ARGS)

lock: $(READY)
	$(BIN)/uv pip compile --quiet --all-extras --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml -o requirements.txt

$(READY): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else "Python 3.11, 3.12 or 3.13 is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv==0.13.15
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --no-build-isolation -e .
	touch $@
