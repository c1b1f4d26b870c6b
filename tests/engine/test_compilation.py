"""Each case runs in a new process, where nothing is compiled yet."""

import os
import shutil
import subprocess
import sys

import pytest
from notebooks import ROOT

# Stage 1's sums are the smallest compiled function that inlines a formula from another file.
SIGNAL = """
import numpy as np
from cmrup.stage1 import Stage1
stage1 = Stage1(1, 0.0, 3.5)
stage1.add(np.ones((1, 1)), np.ones(1), np.array([True]))
print(stage1.zx[0])
"""
# D2-EXP4's compiled step inlines `slice_of` from `_greedy.py`, and `to_tick` from cmrup.
RIVAL = """
from cmrup_book.rivals import D2EXP4
policy = D2EXP4(10**6, 1, 3.5, 1.0)
print(sum(policy.quote([1]).price for _ in range(20)))
"""
LIVE = """
import warnings, cmrup
from numba.core import event
from helpers import CLIFF, POLICIES
from cmrup_book.rivals import contest

warnings.simplefilter("ignore")
xs, _, ys = CLIFF.sample(4000)
makers = POLICIES | {
    name: lambda T, name=name: contest.FIELD[name].build(CLIFF, T, 0, {})
    for name in ("ExUCB", "Isotonic", "Kernel ETC", "Logistic", "Parametric", "RMLP", "VAPE")
}
for name, make in makers.items():
    policy = make(4000)
    quote = policy.quote(xs[0].tolist())
    with event.install_recorder("numba:compiler_lock") as waits:  # loading takes it too
        for x, y in zip(xs[1:], ys):
            policy.observe(quote, quote.price <= y)
            quote = policy.quote(x)
    assert not waits.buffer, name
"""


# A copy of the package keeps its machine code beside itself. Optimising it would only take time.
APART = {name: value for name, value in os.environ.items() if "CACHE" not in name}
APART["NUMBA_OPT"] = "0"


def python(code, folder, env=APART):
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def package(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "cmrup", tmp_path / "cmrup", ignore=ignore)


def test_it_compiles_with_no_writable_folder(package):
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()  # a file stops even root from caching here
    assert python(SIGNAL, package.parent, APART | {"HOME": os.devnull}) == "3.5"


@pytest.mark.parametrize("elsewhere", [False, True])
def test_an_edited_formula_is_compiled_again(package, tmp_path, elsewhere):
    env = APART | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if elsewhere else APART
    assert python(SIGNAL, tmp_path, env) == "3.5"
    assert list((tmp_path / "cache" if elsewhere else package).rglob("*.nbi"))
    formulas = package / "formulas.py"
    formulas.write_bytes(formulas.read_bytes().replace(b"low) * sold", b"low) + sold"))
    os.utime(formulas, (0, 0))  # as after a checkout of older code
    assert python(SIGNAL, tmp_path, env) == "4.5"


def test_a_rival_is_compiled_again_after_an_edit_to_code_that_it_inlines(package, tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    book = shutil.copytree(ROOT / "book" / "cmrup_book", tmp_path / "cmrup_book", ignore=ignore)

    def price_after(path, old, new):
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new))
        return float(python(RIVAL, tmp_path))

    first = float(python(RIVAL, tmp_path))
    assert list(package.rglob("*d2exp4*.nbi"))
    halved = price_after(
        book / "rivals" / "_greedy.py", b"u_hat * SLICES", b"u_hat * SLICES / 2"
    )
    assert 0 < halved < first
    phased = package / "engine" / "phased.py"
    assert price_after(phased, b"* TICKS) / TICKS", b"* TICKS) / TICKS / 2") == halved / 2


def test_only_a_policys_first_quote_waits_for_the_compiler():
    python(LIVE, ROOT / "tests", os.environ)
