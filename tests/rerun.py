"""After Run All, any cell can be run again: `python tests/rerun.py book/setup.ipynb`.

That is `pytest --nbval -p rerun`. Once nbval has run a notebook, one more test repeats its cells
in the same kernel, and names each that fails the second time or shows something else.
"""

import ast
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from nbval.plugin import NbCellError

_WATCHED = pytest.StashKey()
WATCH = f"""
import sys
sys.path.append({str(Path(__file__).parent)!r})
import cell_inputs
sys.path.pop()
cell_inputs.Namespace(get_ipython())
"""


class Rerun(pytest.Item):
    def __init__(self, *, cells, **options):
        super().__init__(**options)
        self.cells = cells

    def runtest(self):
        ran = [cell for cell in self.cells if cell.test_outputs is not None]
        assert ran, "No cell has been run, so none can be run again."
        if faults := [fault for cell in ran if (fault := self._fault(cell))]:
            pytest.fail("\n".join(faults), pytrace=False)

    def reportinfo(self):
        return self.path, 0, f"{self.path.name}::{self.name}"

    def _fault(self, cell):
        source, first = cell.cell.source, _shown(cell)
        question = {"answer": f"repr(globals().prepare_to_repeat({source!r}))"}
        answer = _ask(self.parent, "", user_expressions=question)["user_expressions"]["answer"]
        assert answer["status"] == "ok", answer
        quick, changed = ast.literal_eval(ast.literal_eval(answer["data"]["text/plain"]))
        if not (quick or changed):
            return None
        with suppress(NbCellError):  # an error is one of the outputs
            cell.runtest()
        if _shown(cell) == first:
            return None
        errors = [
            f"raises {out.ename}: {out.evalue:.200}"
            for out in cell.test_outputs
            if "ename" in out
        ]
        fault = errors[0] if errors else "shows something else"
        return f"{cell.name} ({source.splitlines()[0]}) {fault}. Changed since: {changed}"


def _shown(cell):
    """Unlike nbval's comparison, this includes the figures."""
    return [[out.get(key) for key in ("text", "data", "ename")] for out in cell.test_outputs]


def _ask(notebook, code, **options):
    reply = notebook.kernel.kc.execute(code, silent=True, reply=True, **options)["content"]
    assert reply["status"] == "ok", reply
    return reply


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if collector.path.suffix == ".ipynb" and report.result:
        cells = list(report.result)
        report.result.append(Rerun.from_parent(collector, name="again", cells=cells))
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call(item):
    if item.path.suffix == ".ipynb" and not item.parent.stash.get(_WATCHED, False):
        item.parent.stash[_WATCHED] = True
        _ask(item.parent, WATCH)


if __name__ == "__main__":
    command = [sys.executable, "-m", "pytest", "--nbval", "-p", "rerun", *sys.argv[1:]]
    sys.exit(subprocess.call(command))
