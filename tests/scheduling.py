"""A pytest plugin: `--quick`, and how a run is shared between the cores.

The quick tests, and a whole folder under `--nbval`, run side by side if xdist is installed.
`-n 0` runs them in turn.
"""

import gc
import os
import sys
from pathlib import Path

import pytest

QUICK = [
    "book/lemma3.ipynb",
    "tests/test_algorithm.py",
    "tests/test_markets.py",
    "tests/test_runs.py",
    "tests/test_storage.py",
    "tests/engine/test_feedback.py",
    "tests/engine/test_inputs.py",
]
# These start first, so that no core is left with a long file at the end.
LONGEST = [
    "test_pages.py",
    "test_site.py",
    "experiments.ipynb",
    "comparison.ipynb",
    "guard.ipynb",
    "adaptive.ipynb",
    "variants.ipynb",
    "refit.ipynb",
    "test_referee.py",
    "test_compilation.py",
]
MAX_WORKERS = 4

# nbval imports jsonschema, which would spend two seconds on a checker that notebooks do not use.
sys.modules.setdefault("rfc3987_syntax", None)
gc.set_threshold(50_000)  # collecting less often takes a tenth off importing and compiling


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run the core tests and one lemma")


@pytest.hookimpl(wrapper=True)  # so that it comes before xdist's own
def pytest_cmdline_main(config):
    if config.option.quick:
        config.args = [str(config.rootpath / path) for path in QUICK]
        config.option.nbval = True
    if hasattr(config.option, "numprocesses") and not hasattr(config, "workerinput"):
        _share_out(config)
    return (yield)


def _share_out(config):
    option = config.option
    many = option.quick or (option.nbval and any(Path(arg).is_dir() for arg in config.args))
    if many and option.numprocesses is None and not option.usepdb:
        option.numprocesses = min(os.cpu_count() or 1, MAX_WORKERS)
    if option.numprocesses:
        # A notebook's cells share a kernel, and a file's tests share their fixtures.
        option.dist, option.loadscopereorder = "loadfile", False
        for library in ("OMP", "OPENBLAS", "MKL"):
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        rank = {name: place for place, name in enumerate(LONGEST)}
        items.sort(key=lambda item: rank.get(item.path.name, len(rank)))
