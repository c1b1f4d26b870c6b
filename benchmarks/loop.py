"""What a contributor waits for, against a release. It takes some forty minutes.

It times the last commit and the release, each command in a new clone that has nothing compiled
and borrows the packages of this Python. Writes results/loop.md.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from report import write_report

ROOT = Path(__file__).parent.parent
RELEASE = "3e3114c"
# Each command, and how often it is run in one clone. The last time counts.
COMMANDS = {
    "chapters": ("pytest --nbval book/", 1),
    "quick": ("make quick", 2),
    "test": ("make test", 1),
}


def clone(revision, folder):
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", revision], cwd=folder, check=True)
    (folder / ".venv").mkdir()
    for name in ("bin", "lib", "share", "etc", "pyvenv.cfg"):
        (folder / ".venv" / name).symlink_to(Path(sys.prefix) / name)
    for name in (".ready", ".tools"):  # so that make installs nothing
        (folder / ".venv" / name).touch()


def seconds(command, times, revision):
    """By the clock. NaN if the command fails, as it does where the Makefile lacks the target."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        clone(revision, folder)
        env = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{folder / 'book'}"}
        env["PATH"] = f"{folder / '.venv' / 'bin'}{os.pathsep}{env['PATH']}"
        env.pop("NUMBA_CACHE_DIR", None)
        for _ in range(times):
            start = time.perf_counter()
            failed = subprocess.call(command.split(), cwd=folder, env=env)
            taken = time.perf_counter() - start
    print(f"`{command}` at {revision} {'FAILED after' if failed else 'took'} {taken:.0f} s")
    return math.nan if failed else taken


def commit(revision):
    command = ["git", "rev-parse", "--short", revision]
    return subprocess.check_output(command, cwd=ROOT, text=True).strip()


def table(commands, against):
    revisions = [commit("HEAD"), commit(against)]
    rows = [["", *revisions, "ratio"]]
    for command, times in commands:
        new, old = (seconds(command, times, revision) for revision in revisions)
        figures = [f"{new:,.0f}", f"{old:,.0f}", f"{new / old:.2f}"]
        name = f"`{command}`" + ", the second time" * (times > 1)
        rows.append([name, *(figure.replace("nan", "–") for figure in figures)])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE, metavar="REVISION")
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=COMMANDS)
    options = parser.parse_args()
    rows = table([COMMANDS[name] for name in options.only], options.against)
    write_report("loop", {"Seconds, in a new clone": rows})
