"""The reference as Sphinx renders it, beside a small chapter that mentions its entries."""

import functools
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from bs4 import BeautifulSoup
from notebooks import ROOT

SETTINGS = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))["sphinx"]["config"]
# Inline code, and the entry that it must link to.
MENTIONS = {
    "RefitUCB": "cmrup.RefitUCB",
    "cmrup.sweep": "cmrup.sweep",
    "lemmas.check_all": "cmrup_book.lemmas.check_all",
    "simulate(CMRUP(9, 1, 2, 1), market)": "cmrup.simulate",
    "probe_price": "cmrup.PlainCMRUP.probe_price",
    "market.oracle": "cmrup.Market.oracle",
    "run.regret": "cmrup.Run.regret",
    "learn": "cmrup.RefitUCB.learn",
    "context": None,  # a method of a class that this chapter never names
    "demand": None,  # a method of several classes
    "redirect": None,  # a formula, but also an argument
    "price": None,  # a field, but also a plain word
    "stages": None,  # the chapter's own variable
    "np.load": None,
    "replay(a) + replay(b)": None,
}
CHAPTER = f"""# A chapter on `audit`

{", ".join(f"`{code}`" for code in MENTIONS)}, and [`Market`](index.md).

```python
stages, rounds = 3, 100
```
"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    source = tmp_path_factory.mktemp("book")
    wanted = ("autodoc", "napoleon", "default_role")
    settings = {name: value for name, value in SETTINGS.items() if name.startswith(wanted)}
    settings |= {
        "extensions": [
            "myst_parser",
            "book_pages.mentions",
            "book_pages.reference",  # before Sphinx's own, as in the book
            *(name for name in SETTINGS["extensions"] if name.startswith("sphinx.ext.")),
        ],
        "html_theme": "basic",
        "suppress_warnings": ["myst.xref_missing", "toc"],  # the other chapters are not here
    }
    conf = f"import sys; sys.path.append({str(ROOT / 'book' / '_ext')!r})\n"
    (source / "conf.py").write_text(f"{conf}globals().update({settings!r})", "utf-8")
    (source / "index.md").write_text(f"{CHAPTER}```{{toctree}}\n:hidden:\napi\n```", "utf-8")
    reference = (ROOT / "book" / "api.md").read_text("utf-8")
    (source / "api.md").write_text(reference.replace(":: ../cmrup/", ":: "), "utf-8")
    shutil.copy(ROOT / "cmrup" / "plain.py", source)  # which the page quotes
    command = [sys.executable, "-m", "sphinx", "-qWT", "--keep-going", source, source / "html"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return functools.cache(
        lambda name: BeautifulSoup((source / "html" / name).read_text("utf-8"), "html.parser")
    )


def entry(page, path):
    return page("api.html").find(id=path).parent


def test_inline_code_links_to_the_one_entry_that_it_can_mean(page):
    spans = page("index.html").select("section code")
    found = {code.text: (code.find_parent("a") or {}).get("href") for code in spans}
    expected = {code: path and f"api.html#{path}" for code, path in MENTIONS.items()}
    assert found == expected | {"audit": None, "Market": "#"}


def test_every_entry_links_to_its_source_and_back(page):
    signatures = page("api.html").select("dl.py:not(.attribute) > dt")
    assert len(signatures) > 100
    for signature in signatures:
        source = signature.select_one(".viewcode-link")
        assert source, signature["id"]
        file, _, anchor = source.parent["href"].partition("#")
        block = page(file).find(id=anchor)
        assert anchor.rpartition(".")[2] in block.text
        assert block.a["href"].endswith(f"api.html#{signature['id']}")


def test_every_entry_has_its_text_and_every_field_its_type(page):
    def has_text(description):
        return description.find("p", recursive=False)

    entries = page("api.html").select("dl.py")
    assert [each.dt["id"] for each in entries if not has_text(each.dd)] == []
    assert "Alias for field" not in page("api.html").text  # a named tuple's own filler
    fields = page("api.html").select("dl.attribute > dt, dl.property > dt")
    assert [field["id"] for field in fields if ": " not in field.text] == []


def test_types_are_short_and_link_to_their_entries(page):
    links = {link["href"] for link in entry(page, "cmrup.simulate").select("dt a")}
    assert {"#cmrup.PolicyLike", "#cmrup.Market", "#cmrup.engine.args.Seed"} <= links
    assert "prices: Array | None" in entry(page, "cmrup.Run.prices").dt.text
    assert "contexts: TableLike" in entry(page, "cmrup.replay").text
    assert "dtype[" not in page("api.html").text  # as in an alias that was expanded
    assert "Type:" not in page("api.html").text  # as where a comment was cut at its colon
    assert "|m̂_j − m̄_j|" in entry(page, "cmrup_book.proofs.steps.wide_confidence_bounds").text


def test_the_five_formulas_come_first(page):
    first = [each["id"] for each in page("api.html").select("dl.py > dt")[1:6]]
    formulas = ["probe_price", "radius", "optimistic_demand", "score", "redirect"]
    assert first == [f"cmrup.PlainCMRUP.{name}" for name in formulas]
    assert re.findall(r"def (\w+)", page("api.html").pre.text) == formulas
