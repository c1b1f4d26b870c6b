"""The package stays small enough to read. To add to it, remove something, and never pack lines."""

import pytest
from notebooks import ROOT


@pytest.mark.parametrize(
    ("folders", "limit"), [(["cmrup"], 6_925), (["cmrup", "book/cmrup_book"], 15_215)]
)
def test_the_source_is_within_its_limit(folders, limit):
    """Every line counts, with docstrings, comments and blank lines."""
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    lines = sum(len(file.read_bytes().splitlines()) for file in files)
    assert 0 < lines <= limit
