"""Runs inside a notebook's kernel, for rerun.py, and notes what each cell has read."""

import time

import joblib

SLOW = (
    0.5  # seconds of processor time. A slower cell is repeated only if what it read has changed
)


class Namespace(dict):
    """A notebook's variables. It notes what each held when the current cell first read it."""

    def __init__(self, shell):
        self.inherited, self.read, self.runs, self.after_run_all = {}, {}, {}, None
        shell.init_create_namespaces(user_ns=self)
        shell.init_sys_modules()
        shell.init_user_ns()
        shell.events.register("pre_run_cell", self._start_cell)
        shell.events.register("post_run_cell", self._end_cell)

    def __getitem__(self, name):
        value = super().__getitem__(name)
        if name not in self.read and self.inherited.get(name, self) is value:
            self.read[name] = None  # taking the fingerprint may read the name again
            self.read[name] = fingerprint(value)
        return value

    def _start_cell(self, _info):
        if self.after_run_all is None:
            self.inherited, self.read, self.began = dict(self), {}, time.process_time()

    def _end_cell(self, result):
        if self.after_run_all is None:
            self.runs[result.info.raw_cell] = self.read, time.process_time() - self.began
            self.inherited = {}

    def prepare_to_repeat(self, source):
        """Go back to the end of Run All. Says if the cell is quick, and what has changed."""
        self.after_run_all = self.after_run_all or dict(self)
        self.update(self.after_run_all)
        read, seconds = self.runs[source]
        changed = [name for name, was in read.items() if fingerprint(self.get(name)) != was]
        return seconds < SLOW, changed


def fingerprint(value):
    try:
        return joblib.hash(value)
    except Exception:  # what cannot be pickled, such as a module, is known by its identity
        return id(value)
