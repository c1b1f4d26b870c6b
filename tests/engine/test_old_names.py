"""Every import path and public name of every release still works."""

import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from pkgutil import resolve_name

import numba
import numpy as np
import pytest
from names import members
from notebooks import NOTEBOOKS, ROOT, code_cells

import cmrup
from cmrup.engine import old_names

RELEASED = json.loads((ROOT / "tests" / "data" / "released-names.json").read_text("utf-8"))
# Each function's arguments in each release: "name=" had a default, and "*name" was keyword-only.
ARGUMENTS = json.loads((ROOT / "tests" / "data" / "released-arguments.json").read_text("utf-8"))
# From 3e3114c on, `pin_release.py` records both in one file, with the members of each class.
PINNED = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in sorted(ROOT.glob("tests/data/*/names.json"))
}


@pytest.mark.filterwarnings("error:::cmrup")
@pytest.mark.parametrize("path", RELEASED)
def test_an_old_path_gives_the_new_module_with_all_its_names(path):
    module = import_module(path)
    assert [name for name in RELEASED[path] if not hasattr(module, name)] == []
    assert module is import_module(old_names.new_path(path) or path)
    assert module.__spec__.name == module.__name__


def takes(function, arguments):
    """Whether it can be called with all the arguments or the required ones, by place or name."""
    signature = inspect.signature(getattr(function, "py_func", function))
    every = arguments.split()
    try:
        for names in ([name for name in every if not name.endswith("=")], every):
            by_place = [name.strip("=") for name in names if not name.startswith("*")]
            by_name = [name.strip("*=") for name in names if name.startswith("*")]
            places = signature.bind(*by_place, **{name: name for name in by_name}).arguments
    except TypeError:
        return False
    return all(place == name for place, name in places.items() if name != "self")


def test_every_released_function_takes_its_released_arguments():
    changed = [
        name
        for name, releases in ARGUMENTS.items()
        if not all(takes(resolve_name(name), arguments) for arguments in releases)
    ]
    assert changed == ["cmrup.policies.grid:Grid"]  # takes `lids`, unlisted: see the next test


def fault(path, arguments):
    """What a program that uses this "module", "module:name" or "module:Class.member" would meet."""
    try:
        thing = resolve_name(path) if ":" in path else import_module(path)
    except (ImportError, AttributeError):
        owner, _, member = path.rpartition(".")
        # An attribute that `__init__` sets is not on the class.
        if ":" in owner and arguments is None and not fault(owner, None):
            return None if member in members(resolve_name(owner)) else "is gone"
        return "is gone"
    if arguments is not None and not (callable(thing) and takes(thing, arguments)):
        return f"does not take ({arguments})"
    return None


@pytest.mark.filterwarnings("error:::cmrup")
def test_every_pinned_name_is_there_and_takes_its_arguments():
    assert "3e3114c" in PINNED
    faults = [
        f"{path} of {release} {found}"
        for release, names in PINNED.items()
        for path, arguments in names.items()
        if (found := fault(path, arguments))
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        ("cmrup.lost", None),
        ("cmrup.run:lost", None),
        ("cmrup.run:Run.lost", None),
        ("cmrup.run:Lost.rounds", None),
        ("cmrup.run:replay", "policy valuations contexts"),
        ("cmrup.policy:CMRUP.quote", "self x lost="),
        ("cmrup.policy:CMRUP.open_quotes", "self"),
    ],
)
def test_a_broken_promise_is_caught(path, arguments):
    assert fault(path, arguments)


def test_a_grid_takes_its_bounds_under_either_name():
    from cmrup.policies.grid import Grid

    assert Grid(table=1, lids=2, span=3, hints=4) == (1, 2, 3, 4)
    assert Grid(table=1, bounds=2, span=3, hints=4)._replace(lids=5) == (1, 5, 3, 4)
    assert numba.njit(lambda fields: Grid(*fields).bounds)((1, 2, 3, 4)) == 2


@pytest.mark.parametrize("changed", [lambda a: 0, lambda b, a=0: 0, lambda a, b: 0])
def test_a_change_of_arguments_is_caught(changed):
    assert takes(lambda a, b=0, c=0: 0, "a b=") and not takes(changed, "a b=")


@pytest.mark.parametrize(
    "code",
    [
        "import cmrup; assert cmrup.policies.formulas.stage_length(1000) == 100",
        "import cmrup; assert cmrup.policies.cmrup.CMRUP is cmrup.CMRUP",
        "import cmrup; assert cmrup.policies.refit.policy.STEP_FIELDS",
        "from cmrup.peers.vape import VAPE; import cmrup_book.rivals as r; assert r.VAPE is VAPE",
        "from cmrup import gallery, lemmas; import cmrup_book.lemmas as new; assert new is lemmas",
    ],
)
def test_an_old_path_works_in_a_new_process_with_no_warning(code):
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_a_path_that_never_existed_is_still_an_error():
    for path in ("cmrup.nothing", "cmrup.policies.nothing", "cmrup.peers.nothing"):
        with pytest.raises(ModuleNotFoundError, match=path):
            import_module(path)
    assert not hasattr(cmrup, "nothing")
    assert not hasattr(cmrup.policies, "nothing")


def test_the_book_uses_only_the_new_paths():
    texts = [path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("book/*.md")]]
    texts += [cell.source for path in NOTEBOOKS for cell in code_cells(path)]
    names = "|".join(path.split(".")[1] for path in old_names.MOVED)
    old = re.compile(rf"\bcmrup[./]({names})\b|from cmrup import .*\b({names})\b")
    assert [found[0] for text in texts if (found := old.search(text))] == []


def test_renamed_fields_and_methods_keep_their_old_names():
    from cmrup.policies import grid, stage1, watch

    empty = grid.empty_grid(1.0, 0.1)
    assert empty.lids is empty.bounds and grid.refresh_lid is grid.refresh_bound
    assert watch.Watch(1, 1).slump.tolist() == [0, 0]
    sums = stage1.Stage1(1, 0.0, 1.0)
    sums.add(np.array([[1.0], [2.0]]), np.full(2, 0.5), np.array([True, False]))
    assert sums.sums.tolist() == [[5], [1], [3]]
    assert [text[:26] for text in sums.concerns(None)] == ["Stage 1 found no intercept"]


def test_importing_an_old_path_replaces_no_function():
    code = f"""
import importlib, sys
for path in {sorted(RELEASED)}:
    package, _, name = path.rpartition(".")
    before = vars(importlib.import_module(package or path)).get(name)
    importlib.import_module(path)
    assert not callable(before) or getattr(sys.modules[package], name) is before, path
"""
    subprocess.run([sys.executable, "-c", code], check=True)
