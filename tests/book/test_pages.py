"""The rendered book and JupyterLab, in a real browser. Run `make book` first."""

import functools
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import nbformat
import pytest
import yaml
from live_pages import launch
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from notebooks import NOTEBOOKS, ROOT, tags

sync_api = pytest.importorskip(
    "playwright.sync_api", reason="the browser tests need playwright"
)

expect = sync_api.expect

BOOK, HTML = ROOT / "book", ROOT / "_build" / "html"
SOURCES = {path.stem: path for path in sorted([*NOTEBOOKS, *BOOK.glob("*.md")])}
SLIDERS = {
    path.stem: count
    for path in NOTEBOOKS
    if (count := path.read_text("utf-8").count('"<slider: '))
}
RELEASED_PAGES = """ablations adaptive algorithm api benchmarks bibliography claims comparison errata
    experiments extensions index lemma2 lemma3 lemma4 lemma5 lemma6 lemma7 lower-bound map notation
    real-prices refit scale service setup theorem toolbox variants your-data"""
MOVED = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))["sphinx"]["config"][
    "moved_sections"
]
PHONE, LAPTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 800}
A4 = {"width": 718, "height": 1047}  # inside margins of 1 cm

TYPESET = "async () => { await window.MathJax?.startup?.promise }"
UNRENDERED = """() => [...document.querySelectorAll('.math')]
    .filter(e => !e.querySelector('mjx-container')
        || e.querySelector('mjx-merror, mjx-mtext[style*="red"]'))
    .map(e => e.textContent)"""
BAD_IMAGES = "() => [...document.images].filter(i => !i.naturalWidth || !i.alt).map(i => i.src)"
OPEN_ALL = "() => document.querySelectorAll('details').forEach(e => e.open = true)"
# Code may scroll on a phone, but must not lose its indentation by wrapping.
WRAPPED = """() => [...document.querySelectorAll('article .cell_input pre')]
    .filter(e => getComputedStyle(e).whiteSpace != 'pre').map(e => e.textContent.slice(0, 40))"""
CUT_OFF = """selector => [...document.querySelectorAll('article ' + selector)]
    .filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent.slice(0, 80))"""
TALLER_THAN = (
    """height => [...document.images].filter(i => i.height > height).map(i => i.alt)"""
)
NEXT_FRAMES = """() => new Promise(done =>
    requestAnimationFrame(() => requestAnimationFrame(() => requestAnimationFrame(done))))"""
TABLES = ":is(.text_html, .pst-scrollable-table-container)"


@pytest.fixture(scope="module")
def browser():
    if not (HTML / "index.html").exists():
        pytest.skip("the browser tests need the rendered book: run `make book` first")
    with sync_api.sync_playwright() as playwright:
        yield launch(playwright) or pytest.skip("the browser tests need chromium")


@pytest.fixture(scope="module")
def tab(browser):
    """One tab with no network serves most tests, since a new one compiles MathJax again."""
    return browser.new_page(offline=True, has_touch=True)


def show(page, url, viewport=PHONE):
    if page.url != "about:blank":
        page.goto("about:blank")
    page.set_viewport_size(viewport)
    page.emulate_media(media="screen")
    page.goto(url)
    return page


@pytest.fixture
def read(browser, tab):
    """Opens an address in the book, from disk."""
    own_tabs = []

    def read(address, viewport=PHONE, **options):
        if options:
            own_tabs.append(browser.new_page(offline=True, **options))
        return show(own_tabs[-1] if options else tab, f"{HTML.as_uri()}/{address}", viewport)

    yield read
    for page in own_tabs:
        page.close()


@functools.cache
def html_of(path):
    return path.read_text("utf-8")


def link_works(path, anchor):
    return path.exists() and (not anchor or f'id="{unquote(anchor)}"' in html_of(path))


def faults_of(page, path):
    """What is wrong with the page on a phone, on a laptop and on paper."""
    faults = []

    def note(fault, script, argument=None):
        faults.extend(f"{fault}: {text}" for text in page.evaluate(script, argument))

    def requested(request):
        if not request.url.startswith(("file:", "data:")):
            faults.append(f"outside request: {request.url}")

    listeners = {
        "request": requested,
        "requestfailed": lambda request: faults.append(f"not loaded: {request.url}"),
        "pageerror": lambda error: faults.append(f"script error: {error}"),
    }
    page.goto("about:blank")  # whatever the last page was still loading is not this one's fault
    for event, listener in listeners.items():
        page.on(event, listener)
    show(page, path.as_uri())
    page.evaluate(TYPESET)
    note("maths not rendered", UNRENDERED)
    note("broken image, or no alt text", BAD_IMAGES)
    for link in map(urlsplit, set(page.evaluate("[...document.links].map(a => a.href)"))):
        if link.scheme == "file" and not link_works(
            Path(url2pathname(link.path)), link.fragment
        ):
            faults.append(f"broken link: {link.geturl()}")

    page.evaluate(OPEN_ALL)
    page.evaluate(NEXT_FRAMES)
    if page.evaluate("document.documentElement.scrollWidth > innerWidth + 1"):
        faults.append("wider than a phone")
    note("code wraps", WRAPPED)
    note("cut off on a phone", CUT_OFF, "div.math")
    note("cut off on a phone", CUT_OFF, ".output pre:not(.highlight-python *)")
    note("scrolls with no hint", CUT_OFF, f"{TABLES}:not(.scrolls)")

    page.set_viewport_size(LAPTOP)
    note("cut off on a laptop", CUT_OFF, "pre")

    page.set_viewport_size(A4)
    page.emulate_media(media="print")
    note("cut off in print", CUT_OFF, f":is(pre, div.math, {TABLES})")
    note("taller than a sheet", TALLER_THAN, A4["height"])
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    return faults


@pytest.mark.parametrize("name", SOURCES)
def test_page(tab, name):
    assert faults_of(tab, HTML / "book" / f"{name}.html") == []


def test_a_broken_page_is_caught(tab, tmp_path):
    narrow = 'style="width:9px;overflow:auto"'
    (tmp_path / "bad.html").write_text(
        '<span class="math">x</span><a href="gone.html">a</a><p style="width:900px">b</p>'
        '<img alt="c" src="http://127.0.0.1:9/blocked-before-it-is-sent.png" '
        'style="display:block;height:2000px;width:9px">'
        f'<article><div class="output"><pre {narrow}>a long line</pre></div>'
        f'<div class="text_html" {narrow}>wide</div>'
        '<div class="cell_input"><pre style="white-space:pre-wrap">code</pre></div></article>'
    )
    faults = " ".join(faults_of(tab, tmp_path / "bad.html"))
    kinds = ["outside request", "maths not", "broken image", "broken link", "wider than"]
    kinds += ["code wraps", "on a phone", "no hint", "on a laptop", "in print", "taller than"]
    assert [kind for kind in kinds if kind not in faults] == []


def move(slider):
    pictures = set()
    for key in ("Home", "End"):
        slider.locator("input").press(key)
        pictures.add(slider.locator("svg").screenshot())
    assert len(pictures) == 2


@pytest.mark.parametrize("name", SLIDERS)
def test_a_slider_moves_and_has_one_caption_on_a_repeat_load(read, name):
    page = read(f"book/{name}.html")
    page.reload()
    page.evaluate(OPEN_ALL)
    expect(page.locator(".slider")).to_have_count(SLIDERS[name])
    for slider in page.locator(".slider").all():
        move(slider)
        expect(slider.locator("output, p")).to_have_count(1)

    # A repeat load only sometimes has the picture ready before its caption. This always does.
    source = html_of(HTML / "book" / f"{name}.html")
    first = re.search(r'(<div class="slider".*?onload=".*?">)(.*?</p>)', source, re.S)
    page.goto("about:blank")
    page.evaluate("html => document.write(html)", first[1])
    page.locator("input").wait_for()
    page.evaluate("html => { document.write(html); document.close() }", first[2])
    expect(page.locator("output, p")).to_have_count(1)


def test_every_link_to_a_claim_names_its_cell():
    written = re.findall(
        r'\(([\w-]+)\.ipynb "(claim-[\w-]+)"\)', SOURCES["claims"].read_text("utf-8")
    )
    rendered = re.findall(
        r'href="([\w-]+)\.html#(claim-[\w-]+)"', html_of(HTML / "book/claims.html")
    )
    assert rendered == written != []


def test_a_claim_leads_to_its_cell_which_states_it(read):
    page = read("book/claims.html")
    link = page.locator('tr a[href^="lemma6.html#claim-"]').last
    row = link.locator("xpath=ancestor::tr").inner_text()
    link.click()
    page.wait_for_url("**/lemma6.html#*")
    page.evaluate(TYPESET)
    tag = urlsplit(page.url).fragment
    label = page.locator(f".cell.tag_{tag} > .claim-label:visible")
    expect(label).to_be_in_viewport(ratio=1)
    claim = label.inner_text().partition(": ")[2].partition(".")[0]
    assert claim.split()[0] in row and claim != tag.removeprefix("claim-")
    expect(page.locator(f".cell.tag_{tag} .cell_input").first).to_be_visible()


def test_a_citation_leads_to_its_entry(read):
    page = read("book/lower-bound.html")
    page.locator('a[href^="bibliography"]', has_text="Kleinberg").first.click()
    entry = page.locator(".citation:target")
    expect(entry).to_contain_text("Kleinberg")
    expect(entry).to_be_in_viewport()


def test_the_contents_drawer_closes_on_the_chosen_section(read):
    page = read("book/lemma3.html")
    page.locator(".secondary-toggle:visible").click()
    page.locator('dialog[open] a[href="#try-it"]').click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#try-it > h2")).to_be_in_viewport()


@pytest.mark.parametrize(
    ("query", "address"), [("Lemma 5", "book/lemma5.html"), ("Azuma", "book/toolbox.html")]
)
def test_search_puts_the_page_first_and_quotes_no_tex(read, query, address):
    results = read(f"search.html?q={query}").locator("ul.search")
    assert results.locator("a").first.get_attribute("href").startswith(address)
    expect(results.locator("mjx-container").first).to_be_visible()
    expect(results).not_to_contain_text("\\")


def test_a_notebook_downloads_from_disk(read):
    page = read("book/lemma5.html", LAPTOP)
    with page.expect_download() as download:
        page.locator("a.btn-download-source-button").dispatch_event("click")
    assert download.value.suggested_filename == "lemma5.ipynb"
    assert nbformat.read(download.value.path(), 4) == nbformat.read(SOURCES["lemma5"], 4)


def test_the_dark_theme_has_no_pale_slab_and_prints_dark_on_white(read):
    page = read("book/algorithm.html", color_scheme="dark")
    backgrounds = page.locator(".text_html:has(.result)").evaluate_all(
        "results => results.map(e => getComputedStyle(e).backgroundColor)"
    )
    assert set(backgrounds) == {"rgba(0, 0, 0, 0)"}
    ink = "getComputedStyle(document.querySelector('article p')).color"
    page.evaluate(f"addEventListener('beforeprint', () => window.printed = {ink})")
    page.pdf(format="A4", page_ranges="1")

    def red(script):
        return int(re.search(r"\d+", page.evaluate(script))[0])

    assert red("printed") < 128 < red(ink)


def test_a_solution_in_code_is_one_fold(read):
    solution = read("book/lemma5.html").locator(".cell.tag_solution").first
    expect(solution.locator(".cell_output")).to_be_hidden()
    solution.locator("summary").first.click()
    expect(solution.locator(".cell_output")).to_be_visible()
    expect(solution.locator(".cell_output summary", has_text="Solution")).to_have_count(0)


def test_every_released_address_leads_somewhere(read):
    assert all((HTML / "book" / f"{name}.html").exists() for name in RELEASED_PAGES.split())
    for old, new in MOVED.items():
        name, _, anchor = new.partition("#")
        name = name or old.partition("#")[0]
        assert not name or link_works(HTML / "book" / f"{name}.html", anchor), new
    for old, new in [("index", "book/index"), ("book/real-prices", "book/your-data")]:
        read(f"{old}.html").wait_for_url(f"**/{new}.html")
    expect(read("book/lemma3.html#exercises").locator("#problems > h2")).to_be_in_viewport()


# The book's own mechanisms, on a small book that uses them all.

SAMPLE = [
    new_markdown_cell(
        r"""# Sample

Here are $\hat u_t + w_{j+1}$, $T_1$, $\mathcal E_{\rm conf}$, and $L + \text{top}\,\mathbb E[c_1]$.

$$\begin{aligned} p - u &= (w_j - \Delta) + (\hat u - u) \\ &\le w_j \end{aligned} \tag{3.1}$$

[Inside](sample.ipynb#Other-runs), [the check](sample.ipynb "claim-one"),
[a lost check](sample.ipynb "claim-none"),
[Xu and Wang (2022)](bibliography.md),
[Xu and Wang](bibliography.md), [Nobody (2001)](bibliography.md).

:::{admonition} Hint
:class: dropdown hint

A nudge.

:::"""
    ),
    new_markdown_cell("## More checks", metadata={"tags": ["audit"]}),
    new_markdown_cell("A zebra.\n\n### Other runs"),
    new_code_cell("check()", metadata={"tags": ["claim-one", "hide-input"]}),
    new_markdown_cell("## Notes\n\nIn view."),
]


@pytest.fixture(scope="module")
def sample(browser, tmp_path_factory):
    """The sample's address relative to the book's, and what its build warned of."""
    root = tmp_path_factory.mktemp("sample")
    shutil.copy(ROOT / "_config.yml", root)
    for folder in ("_ext", "_static"):
        shutil.copytree(BOOK / folder, root / "book" / folder)
    shutil.copy(BOOK / "references.bib", root / "book")
    symbols = re.search(
        r"## Symbols.*?\n\n(?=## )", SOURCES["notation"].read_text("utf-8"), re.S
    )
    linked = set(re.findall(r"\(([\w-]+)\.(?:ipynb|md)", symbols[0]))
    pages = dict.fromkeys(linked, "") | {
        "notation": symbols[0],
        "claims": '| § | claim | where |\n|-|-|-|\n| 1 | It holds | [x](sample.ipynb "claim-one") |',
        "bibliography": "{cite}`xu2022towards,xu2026optimal`\n\n```{bibliography}\n```",
    }
    for name, text in pages.items():
        path = root / "book" / SOURCES[name].name
        if path.suffix == ".md":
            path.write_text(f"# {name}\n\n{text}", "utf-8")
        else:
            nbformat.write(new_notebook(cells=[new_markdown_cell(f"# {name}")]), path)
    language = {"language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=SAMPLE, metadata=language), root / "book/sample.ipynb")
    chapters = [{"file": f"book/{name}"} for name in pages]
    contents = {"format": "jb-book", "root": "book/sample", "chapters": chapters}
    (root / "_toc.yml").write_text(yaml.safe_dump(contents))
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    build = subprocess.run([*command, root], capture_output=True, text=True, check=True)
    return Path(os.path.relpath(root / "_build/html", HTML)).as_posix(), build.stderr


def test_folds_work_without_scripts_and_print_open(read, sample):
    page = read(f"{sample[0]}/book/sample.html", java_script_enabled=False)
    expect(page.get_by_text("In view.")).to_be_visible()
    for title, text in [("More checks", "A zebra."), ("Hint", "A nudge.")]:
        page.emulate_media(media="print")
        assert page.get_by_text(text).evaluate("e => e.checkVisibility()")
        page.emulate_media(media="screen")
        assert not page.get_by_text(text).evaluate("e => e.checkVisibility()")
        page.locator("summary", has_text=title).click()
        expect(page.get_by_text(text)).to_be_visible()


def test_a_link_or_a_search_opens_the_fold_that_it_lands_in(read, sample):
    page = read(f"{sample[0]}/book/sample.html")
    page.get_by_role("link", name="Inside").click()
    expect(page.locator("#other-runs > h3")).to_be_in_viewport()
    page = read(f"{sample[0]}/book/sample.html#claim-one")
    expect(page.locator(".claim-label:visible")).to_contain_text("It holds")
    expect(page.locator(".cell_input")).to_be_visible()
    for word in ("zebra", "nudge"):
        page = read(f"{sample[0]}/search.html?q={word}")
        page.locator("ul.search a").first.click()
        expect(page.locator("article .highlighted")).to_be_visible()


def test_a_link_that_cannot_land_fails_the_build(sample):
    warnings = re.findall(r"WARNING: (.*)", sample[1])
    for cause in ("the tag claim-none", "'Xu and Wang' matches 2", "'Nobody (2001)' matches 0"):
        assert any(cause in warning for warning in warnings)
    assert not any("claim-one" in warning or "2022" in warning for warning in warnings)


def test_a_lost_section_offers_a_search(read, sample):
    page = read(f"{sample[0]}/book/claims.html#other-runs")
    page.locator(".moved a").click()
    expect(page.locator("ul.search a").first).to_have_attribute(
        "href", re.compile("^book/sample.html.*#other-runs$")
    )


def test_a_numbered_equation_fits_a_phone(read, sample):
    page = read(f"{sample[0]}/book/sample.html")
    page.evaluate(TYPESET)
    assert page.evaluate(UNRENDERED) == page.evaluate(CUT_OFF, "div.math") == []
    expect(page.get_by_text("(3.1)")).to_be_in_viewport(ratio=1)


def test_a_tap_on_a_formula_shows_the_meanings_of_its_symbols(read, sample):
    page = read(f"{sample[0]}/book/sample.html")
    page.evaluate(TYPESET)
    table = SOURCES["notation"].read_text("utf-8").partition("## Symbols")[2]
    formulas, card = page.locator("article span.math"), page.locator(".symbol-card")
    # The last has a letter that only another chapter defines, a word, and a constant of its own.
    expected = [[r"$\hat u$", "$w_i$"], ["$T_1$"], [r"$\mathcal E_{\rm conf}$"], []]
    for formula, symbols in zip(formulas.all(), expected, strict=True):
        formula.tap()
        rows = [
            re.search(rf"^\|[^|]*{re.escape(s)}[^|]*\| ([^|$]+)", table, re.M) for s in symbols
        ]
        expect(card.locator("dd")).to_contain_text([row[1].strip() for row in rows])
        expect(card.locator("dd")).to_have_count(len(symbols))
        if symbols:
            expect(card).to_be_in_viewport(ratio=1)
            expect(card.locator("dt mjx-container").first).to_be_visible()
        page.locator("h1:visible").tap()
        expect(card).to_be_hidden()


# JupyterLab

FIGURE_IN_A_SOLUTION = """plots.fold_output("A figure")
import matplotlib.pyplot as plt
plt.plot([0, 1])
plt.show()"""


@pytest.fixture
def lab(tmp_path):
    """The address of a JupyterLab on loopback, which serves `tmp_path`."""
    folders = {
        f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA", "RUNTIME")
    }
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    options += ["--LabApp.news_url=", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            for _ in range(600):
                if started := list((tmp_path / "RUNTIME").glob("jpserver-*-open.html")):
                    break
                time.sleep(0.1)
            assert started, "JupyterLab did not start"
            info = json.loads(next(started[0].parent.glob("jpserver-*.json")).read_text())
            yield f"{info['url']}lab/tree/lemma3.ipynb?token={info['token']}"
        finally:
            server.terminate()
            try:
                server.wait(30)
            except subprocess.TimeoutExpired:  # a page that a failed test left open can hold it
                server.kill()


def test_a_lemma_runs_in_jupyterlab(browser, lab, tmp_path):
    chapter = nbformat.read(SOURCES["lemma3"], 4)
    written = "\n".join(cell.source for cell in chapter.cells if cell.cell_type == "markdown")
    solutions = sum("solution" in tags(cell) for cell in chapter.cells)
    chapter.cells.append(new_code_cell(FIGURE_IN_A_SOLUTION))
    chapter.cells.append(new_markdown_cell("[Onward](other.ipynb#The-paper's-end)"))
    nbformat.write(chapter, tmp_path / "lemma3.ipynb")
    other = [
        new_markdown_cell(text) for text in ("# Other", "Far.\n\n" * 99, "## The paper's end")
    ]
    nbformat.write(
        new_notebook(cells=other, metadata=chapter.metadata), tmp_path / "other.ipynb"
    )

    page = browser.new_page(viewport={"width": 1400, "height": 14_000})  # every cell is in view
    page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", lambda route: route.abort())
    page.set_default_timeout(120_000)
    page.goto(lab)
    page.locator("aside .katex-display").first.wait_for()
    assert not page.locator(".katex-error").count()
    first_tag = re.search(r"\\tag\{(.*?)\}", written)[1]
    expect(page.locator(".katex-html .tag", has_text=first_tag)).to_be_visible()
    expect(page.locator(".jp-MarkdownCell").get_by_text("(1)", exact=True)).to_have_count(0)

    answers = page.locator("details.report", has_text="Solution").locator("summary ~ *")

    def folds_are_shut():
        placeholders = page.locator(".jp-Placeholder-content:visible", has_text="# Solution")
        expect(placeholders).to_have_count(solutions, timeout=120_000)
        expect(answers.locator("visible=true")).to_have_count(0)
        pencilled = page.locator(".jp-MarkdownCell details p")
        assert pencilled.count() >= written.count(":class: dropdown") > 0
        expect(pencilled.locator("visible=true")).to_have_count(0)

    # Stored outputs are not trusted, so their scripts are stripped and the picture stays still.
    slider = page.locator(".slider")
    page.wait_for_function("document.querySelector('.slider img')?.naturalWidth > 0")
    assert not slider.locator("input").count()
    page.get_by_text("| Idle").wait_for()
    folds_are_shut()

    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator('.lm-Menu-item[data-command="runmenu:run-all"]').click()
    last_cell = page.locator(".jp-CodeCell").last
    last_cell.locator("img").wait_for(state="attached")
    assert not page.locator("[data-mime-type$=stderr], [data-mime-type$=error]").count()
    move(slider)
    assert answers.count() >= solutions > 0  # Run All has opened their cells' outputs
    folds_are_shut()
    expect(last_cell.locator("img")).to_be_hidden()
    expect(last_cell.locator("summary u")).to_have_css("cursor", "pointer")
    last_cell.locator("summary").click()
    expect(last_cell.locator("img")).to_be_visible()

    page.get_by_role("link", name="Onward").click()
    active = page.locator(".jp-Cell.jp-mod-active:visible")
    expect(active).to_contain_text("s end", timeout=120_000)
    page.close()
