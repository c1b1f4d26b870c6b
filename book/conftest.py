"""How nbval runs the chapters: without their empty cells, and one after another in one kernel.

Each chapter starts with no names and with Matplotlib's own settings, but finds the libraries
loaded. `-p rerun`, as in `make test`, gives each a new kernel.
"""

import pytest
from nbval.plugin import IPyNbFile

# These hold no doctests, and this file has the same module name as tests/conftest.py.
collect_ignore = ["cmrup_book", "_ext", "_site", "conftest.py"]
# The workers have every core already, so a kernel starts no more processes.
ON_A_WORKER = "import joblib; joblib.parallel_config('sequential')"
COLLECT_SELDOM = "import gc; gc.set_threshold(50_000)"  # as in tests/scheduling.py
FORGET = """
import matplotlib
matplotlib.rc_file_defaults()
get_ipython().reset()
"""
_idle_kernels = []


class Chapter(IPyNbFile):
    def collect(self):
        return [item for item in super().collect() if item.cell.source.strip()]

    def setup(self):
        if _idle_kernels:
            self.kernel = _idle_kernels.pop()
            self.setup_sanitize_files()
        else:
            super().setup()
            self._run(COLLECT_SELDOM)
            if hasattr(self.config, "workerinput"):
                self._run(ON_A_WORKER)
        self._run(FORGET)

    def _run(self, code):
        reply = self.kernel.kc.execute(code, silent=True, reply=True)["content"]
        assert reply["status"] == "ok", reply

    def teardown(self):
        shared = self.kernel and not self.config.pluginmanager.has_plugin("rerun")
        if shared and not self.timed_out and self.kernel.is_alive():
            _idle_kernels.append(self.kernel)
        else:
            super().teardown()


@pytest.hookimpl(wrapper=True)
def pytest_collect_file(file_path, parent):
    return [
        Chapter.from_parent(parent, path=file_path) if isinstance(found, IPyNbFile) else found
        for found in (yield)
    ]


def pytest_sessionfinish():
    while _idle_kernels:
        _idle_kernels.pop().stop()
