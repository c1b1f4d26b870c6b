"""The README's example and a stored study run from a wheel, outside the checkout."""

import re
import shutil
import subprocess
import sys

import pytest
from notebooks import ROOT


def test_the_readme_example_runs_from_an_installed_copy(tmp_path):
    pytest.importorskip("hatchling", reason="building a wheel offline needs hatchling")
    source, site = tmp_path / "source", tmp_path / "site"
    for package in ("cmrup", "book/cmrup_book"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, source / package, ignore=ignore)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    subprocess.run([*pip, "--no-build-isolation", "--target", site, source], check=True)

    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[
        1
    ]
    script = (
        f"import sys; sys.path.insert(0, {str(site)!r})\n{example}\n"
        f"assert cmrup.__file__.startswith({str(site)!r})\n"
        "from importlib.metadata import version; assert version('cmrup') == cmrup.__version__\n"
        "from cmrup_book.rivals import contest; assert contest.tuned_settings('cliff', 4000)\n"
        "from cmrup_book import studies; assert studies.stored('lower-bound')\n"
        f"assert studies.__file__.startswith({str(site)!r})"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout, done.stderr
