"""The tools that run notebooks notice what they should. `make test` uses them on every chapter."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from notebooks import ROOT

WORK = """def work():
    end = time.process_time() + 0.6
    while time.process_time() < end:
        pass"""


def write(path, sources):
    nbformat.write(new_notebook(cells=[*map(new_code_cell, sources)]), path)


def nbval(folder, *arguments):
    shutil.copy(ROOT / "book" / "conftest.py", folder)
    command = [sys.executable, "-m", "pytest", "-c", ROOT / "pyproject.toml", "--nbval"]
    command += ["--rootdir", folder, *arguments, folder]
    return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")


def test_a_cell_that_cannot_repeat_itself_is_named(tmp_path):
    cells = {  # the source, and whether it is at fault
        "import time, matplotlib.pyplot as plt\na, b, c, d, e = 1, 2, [3], [4], 5": False,
        WORK: False,
        "print(a + 1)": True,
        "b": True,
        "plt.plot(c)\nplt.show()": True,
        "work()\nprint(d.pop())": True,
        "def f():\n    return e": False,
        "work()\nprint(f())": True,
        "a, b, c, e = 'one', 3, [4], 6\nprint(b)": False,
    }
    write(tmp_path / "toy.ipynb", cells)
    result = nbval(tmp_path, "-n0", "-p", "rerun")
    named = [int(number) for number in re.findall(r"^Cell (\d+) \(", result.stdout, re.M)]
    assert named == [number for number, bad in enumerate(cells.values()) if bad], result.stdout
    assert "1 failed, 9 passed" in result.stdout


def test_a_chapter_inherits_no_name_or_style_and_an_empty_cell_is_no_test(tmp_path):
    start = "import matplotlib.pyplot as plt\n"
    write(tmp_path / "a.ipynb", [start + "x = plt.rcParams['font.size'] = 99", ""])
    write(tmp_path / "b.ipynb", [start + "assert plt.rcParams['font.size'] != 99", "x"])
    result = nbval(tmp_path, "-n0")
    assert "1 failed, 2 passed" in result.stdout and "NameError" in result.stdout, result.stdout


def test_a_folder_is_shared_out_by_notebook_if_there_is_xdist(tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}.ipynb", [])
    assert "LoadFileScheduling" in nbval(tmp_path, "-v").stdout
    result = nbval(tmp_path, "-p", "no:xdist")
    assert result.returncode == pytest.ExitCode.NO_TESTS_COLLECTED, result
