"""Make each wrong edit of mutants.toml, and see that the claim named there objects to it.

Only an AssertionError in a cell that checks that claim counts. `python tests/mutants.py NAME ...`
tries only those mutants. Each has a new process, which makes the edit as it imports the file.
"""

import ast
import gc
import inspect
import io
import multiprocessing
import os
import symtable
import sys
import tempfile
import tomllib
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from importlib.machinery import SourceFileLoader
from pathlib import Path

from notebooks import ROOT, claim_of, code_cells

MUTANTS = tomllib.loads((ROOT / "tests" / "mutants.toml").read_text("utf-8"))
LIBRARIES = ["nbformat", "numba", "scipy.special", "scipy.linalg", "matplotlib.pyplot"]
MAX_WORKERS = 8


def needed_cells(chapter, claim):
    """The claim's cells, and the earlier ones that define a name on which they rest."""
    needed, wanted = [], set()
    for cell in reversed(code_cells(ROOT / "book" / f"{chapter}.ipynb")):
        defined, read = _names(cell.source)
        if claim_of(cell) == claim or defined & wanted:
            needed.insert(0, cell)
            wanted = wanted - defined | read
    return needed


def _names(source):
    """The global names that a cell defines, and those that it may read before it defines them."""
    defined, read = set(), set()
    for statement in ast.parse(source).body:
        scope = symtable.symtable(ast.unparse(statement), "cell", "exec")
        stored = {s.get_name() for s in scope.get_symbols() if s.is_local()}
        loops = isinstance(
            statement, ast.For | ast.With
        )  # these set a name before they read it
        read |= set(_globals_read(scope)) - defined - (stored if loops else set())
        defined |= stored
    return defined, read


def _globals_read(scope):
    yield from (
        s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_referenced()
    )
    for inner in scope.get_children():
        yield from _globals_read(inner)


def _apply(mutant):
    """Edit the file as Python reads it, and compile afresh whatever could inline the edit."""
    from numba.core.caching import Cache

    file = (ROOT / mutant["file"]).resolve()
    text = file.read_text("utf-8")
    line = text[: text.index(mutant["right"])].count("\n") + 1
    text = text.replace(mutant["right"], mutant["wrong"])
    get_code, load = SourceFileLoader.get_code, Cache.load_overload

    def edited_code(loader, name):
        if Path(loader.path).resolve() == file:
            return compile(text, loader.path, "exec")
        return get_code(loader, name)

    def holds_the_edit(code):
        last = max(end for _, end, _, _ in code.co_positions() if end)
        return Path(code.co_filename).resolve() == file and code.co_firstlineno <= line <= last

    def load_unless_edited(cache, *signature):
        cache.save_overload = lambda *_: None  # no other mutant may meet this one's code
        if not any(map(holds_the_edit, _reachable(cache._py_func, set()))):
            return load(cache, *signature)

    SourceFileLoader.get_code, Cache.load_overload = edited_code, load_unless_edited


def _reachable(function, seen):
    """The code of a function of ours, and of every one that it calls by name."""
    function = getattr(function, "py_func", function)
    ours = inspect.isfunction(function) and function.__module__.startswith("cmrup")
    if ours and function not in seen:
        seen.add(function)
        yield function.__code__
        named = inspect.getclosurevars(function)
        for callee in [*named.nonlocals.values(), *named.globals.values()]:
            yield from _reachable(callee, seen)


def _first_error(chapter, claim):
    """Whether the claim objects, and the first error of any kind, if there is one."""
    gc.set_threshold(50_000)  # as in scheduling.py
    names = {"__name__": "__main__"}
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        for cell in needed_cells(chapter, claim):
            try:
                exec(cell.source, names)
            except Exception as error:
                objects = isinstance(error, AssertionError) and claim_of(cell) == claim
                return objects, traceback.format_exc()
    return False, ""


def _errors_with_no_edit(places):
    return "".join(_first_error(*place)[1] for place in places)


def _is_caught(name):
    mutant = MUTANTS[name]
    _apply(mutant)
    caught, error = _first_error(mutant["chapter"], mutant["claim"])
    verdict = "caught by" if caught else "SURVIVED"
    print(f"{name}: {verdict} {mutant['chapter']}, {mutant['claim']}", flush=True)
    print("" if caught else error, end="", flush=True)
    return caught


def _new_processes(workers):
    """One for each task. Where they can be forked, the libraries are imported only once."""
    context = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
    context.set_forkserver_preload(LIBRARIES)
    return ProcessPoolExecutor(workers, context, max_tasks_per_child=1)


def main(names):
    places = list(dict.fromkeys((MUTANTS[n]["chapter"], MUTANTS[n]["claim"]) for n in names))
    workers = min(os.cpu_count() or 1, MAX_WORKERS)
    with tempfile.TemporaryDirectory() as cache, _new_processes(workers) as pool:
        os.environ.update(MPLBACKEND="Agg", OPENBLAS_NUM_THREADS="1", NUMBA_CACHE_DIR=cache)
        os.environ["NUMBA_BOUNDSCHECK"] = "1"  # a wrong index must raise, not read stray memory
        # A catch would mean nothing if these failed. They also fill the cache.
        shares = [places[i::workers] for i in range(workers)]
        if errors := "".join(pool.map(_errors_with_no_edit, shares)):
            sys.exit(f"The unchanged package did not run cleanly:\n{errors}")
        caught = list(pool.map(_is_caught, names))
    print(f"mutants: {sum(caught)} passed, {caught.count(False)} failed")
    sys.exit(not all(caught))


if __name__ == "__main__":
    main(sys.argv[1:] or list(MUTANTS))
