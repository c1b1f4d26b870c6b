# Found before .venv joins the path, which may hold a Python that is too old.
ifndef PYTHON
PYTHON := $(shell command -v python3)
endif
# The tools call one another by name.
export PATH := $(CURDIR)/.venv/bin:$(PATH)
BIN := .venv/bin
READY := .venv/.ready
TOOLS := .venv/.tools
NEW_ENOUGH := import sys; sys.version_info >= (3, 11) or sys.exit("cmrup needs Python 3.11 or later, not %d.%d. Try: make PYTHON=python3.13" % sys.version_info[:2])

.PHONY: book site publish lab chapters quick test suite lint mutants refresh benchmarks clean

book: $(READY)  ## render _build/html/index.html from the chapters' stored outputs
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

site: book  ## the same in _build/site, with Python in the page; needs npm
	$(BIN)/python book/_site/build.py

# GitHub shows the README's figure from the commit, so there a new drawing must be committed.
publish: refresh  ## the site, with every figure drawn again
	@git diff --quiet HEAD -- book/_static/headline.png || \
		{ echo "The README's figure was stale. Commit book/_static/headline.png."; exit 1; }
	$(MAKE) site

lab: $(READY)  ## open the chapters in JupyterLab
	$(BIN)/jupyter lab $(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS) book/setup.ipynb

chapters: $(READY)  ## run every cell, and compare with its stored output
	$(BIN)/pytest --nbval book/

quick: $(TOOLS)  ## the linter, the core tests and one lemma
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest --quick

test: $(TOOLS)  ## everything that CI runs. The linters and mutants work while the site is built
	$(MAKE) -j3 site lint mutants
	$(MAKE) --old-file=site suite

suite: $(TOOLS) site  ## every test and chapter, the browser's tests among them
	$(BIN)/pytest --nbval -p rerun -p no_skips book tests cmrup

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

mutants: $(READY)  ## break the package on purpose, and see that the chapters notice
	$(BIN)/python tests/mutants.py

refresh: $(READY)  ## store fresh outputs in the notebooks, and redraw the README's figure
	$(BIN)/python tests/refresh.py

benchmarks: $(TOOLS) site
	for name in speed waits loop live record compare alarms logs wrong_logs earnings; do $(BIN)/python benchmarks/$$name.py || exit; done

clean:  ## remove the rendered book, and the machine code that edits have left behind
	rm -rf _build
	find cmrup book -name '*.nb[ic]' -delete

# The font cache is built here, lest a notebook print a notice about it.
$(READY): requirements.txt pyproject.toml
	@$(BIN)/python -c '$(NEW_ENOUGH)' 2>/dev/null || { $(PYTHON) -c '$(NEW_ENOUGH)' && $(PYTHON) -m venv --clear .venv; }
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -c "import matplotlib.font_manager"
	touch $@

$(TOOLS): $(READY) tests/requirements.txt
	$(BIN)/python -m pip install --quiet -r tests/requirements.txt
	command -v chromium || command -v chromium-browser || $(BIN)/playwright install chromium
	touch $@
