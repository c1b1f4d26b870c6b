"""The edition that runs Python in the page, in a real browser. Run `make site` first."""

from contextlib import contextmanager

import pytest
from live_pages import PATIENCE_MS, SITE, cells, finished, launch, press, run, served
from notebooks import NOTEBOOKS

sync_api = pytest.importorskip(
    "playwright.sync_api", reason="the browser tests need playwright"
)
expect = sync_api.expect

CHAPTERS = {path.stem: chapter for path in NOTEBOOKS if (chapter := cells.read(path)).cells}
SHOWN = """output => [...output.children].map(piece => piece.matches('.text_html')
    ? ['html', piece.innerHTML] : ['text', piece.textContent])"""
STYLES = """output => [...output.querySelectorAll('pre, td')].map(getComputedStyle)
    .map(style => [style.font, style.color, style.padding, style.textAlign])"""
TOO_WIDE = """[...document.querySelectorAll('.live')].filter(box =>
    box.getBoundingClientRect().left + box.scrollWidth > innerWidth).map(box => box.innerText)"""
VARIANT = """import numpy as np
class Mine(cmrup.PlainCMRUP):
    def probe_price(self, u_hat, w_next, delta):
        return {}
proofs.examine(Mine)"""
# A chapter in a pop-up borrows its opener's Python, since a new one takes seconds to load.
BORROW_PYTHON = """if (opener) window.Worker = function (...options) {
    const python = opener.python ??= new opener.Worker(...options);
    python.terminate = () => { opener.python = null };
    return python }"""
FORGET_OUR_MODULES = """import sys
sys.dont_write_bytecode = False
for name in [name for name in sys.modules if name.startswith("cmrup")]:
    del sys.modules[name]"""
PHONE = {"width": 390, "height": 800}


@pytest.fixture(scope="module")
def browser():
    if not (SITE / "index.html").exists():
        pytest.skip("these tests need the live edition: run `make site` first")
    with sync_api.sync_playwright() as playwright:
        yield launch(playwright) or pytest.skip("the browser tests need chromium")


@pytest.fixture(scope="module")
def site():
    with served() as address:
        yield address


@contextmanager
def visit(browser, site, name):
    """A chapter on a phone, and the addresses that it asks for. None may be outside the site."""
    with browser.new_context(viewport=PHONE, has_touch=True) as context:
        asked, errors = [], []
        context.on("request", lambda request: asked.append(request.url))
        context.on("weberror", lambda event: errors.append(event.error))
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.goto(f"{site}book/{name}.html")
        yield page, asked
        assert page.evaluate(TOO_WIDE) == []
    assert [url for url in asked if not url.startswith(site)] == errors == []


@pytest.fixture(scope="module")
def lemma(browser, site):
    """Lemma 3's Try it box. The tests share its Python, which takes a while to load."""
    with visit(browser, site, "lemma3") as (page, asked):
        box = page.locator(".live.tag_try-it")
        box.wait_for()
        assert not any("pyodide" in url for url in asked), "Python must wait for the first Run"
        run(box)
        assert any("numpy" in url for url in asked) and not any("z3" in url for url in asked)
        yield box


@pytest.fixture(scope="module")
def popup(browser, site):
    with visit(browser, site, "index") as (page, _):
        page.context.add_init_script(BORROW_PYTHON)
        page.context.route(
            "**/tex-chtml.js", lambda route: route.abort()
        )  # no box has formulas
        with page.expect_popup() as opened:
            page.evaluate("void open(location.href)")
        opened.value.wait_for_load_state()
        yield opened.value


@pytest.mark.parametrize("name", CHAPTERS)
def test_every_live_cell_shows_its_stored_output(popup, site, name):
    """An exercise's box is given the book's solution."""
    listed = CHAPTERS[name].cells
    live = [cell for cell in listed if not cell.needs]
    assert [cell.needs for cell in listed if cell.needs and cell.tag == "try-it"] == []
    popup.goto(f"{site}book/{name}.html")
    assert popup.locator(".live-note a[download]").count() == len(listed) - len(live)
    for cell, box in zip(live, popup.locator(".live").all(), strict=True):
        output = run(box, cell.source if cell.tag == "solution" else None)
        assert box.get_by_role("status").inner_text().startswith("Done"), output.inner_text()
        assert cells.agrees(cell, output.evaluate(SHOWN)), output.inner_text()
    if name == "variants":
        an_edited_formula_gets_its_own_verdicts(popup.locator(".live.tag_try-it"))
    assert popup.evaluate(TOO_WIDE) == []
    if live:  # so that no chapter leans on what another has imported
        run(popup.locator(".live").first, FORGET_OUR_MODULES)


def an_edited_formula_gets_its_own_verdicts(box):
    """On the page that has the solver loaded already. The second edit is too rare for any run."""
    for price, verdicts in {
        "w_next + u_hat - int(np.clip(5, 0, 3)) * delta": ["proved"] * 5,
        "u_hat + w_next - (3 if u_hat < 1000 else 2) * delta": ["refuted"],
        "self.probe_price(u_hat, w_next, delta)": ["undecided"],  # endless recursion
    }.items():
        shown = run(box, VARIANT.format(price)).locator("td:nth-child(2)").all_inner_texts()
        assert shown[: len(verdicts)] == verdicts


def test_an_edit_by_keyboard_changes_the_result_and_reset_undoes_it(lemma):
    press(lemma, "Reset")
    editor, output = lemma.locator("textarea"), lemma.locator(".cell_output")
    source, stored, styles = editor.input_value(), output.inner_text(), output.evaluate(STYLES)
    assert run(lemma).inner_text() == stored and output.evaluate(STYLES) == styles

    editor.fill("")
    editor.press_sequentially("for markdown in (3, 2):\n")  # the box indents the next line
    editor.press_sequentially("r = lemmas.lemma_run(shop, 1, markdown=markdown, horizon=999)\n")
    editor.press_sequentially("print(lemmas.measure(lemmas.sandwich, r).holds)")
    expect(output).to_contain_class("live-stale")
    editor.press("Shift+Enter")
    assert finished(lemma).inner_text().split() == ["True", "False"]
    for key in ("Tab", "Tab", "Tab", "Enter"):  # past Run and Stop, to Reset
        lemma.page.keyboard.press(key)
    assert (editor.input_value(), output.inner_text()) == (source, stored)


def test_an_edit_would_not_agree_with_the_stored_output(lemma):
    cell = next(cell for cell in CHAPTERS["lemma3"].cells if cell.tag == "try-it")
    shown = run(lemma, f"shop = gallery.bicycle_market(0)\nprint(1)\n{cell.source}")
    assert not cells.agrees(cell, shown.evaluate(SHOWN))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\nx / 0", "Line 2, in <module>"),
        ("delta = (", "SyntaxError: '(' was never closed"),
        ("lemmas.lemma_run(shop, -1)", "ValueError: delta"),
        ("print(x)", "Each run starts afresh"),
        ("raise SystemExit('<b>bye</b>')", "<b>bye</b>"),
        ("import cmrup.nothing", "No module named 'cmrup.nothing'"),
        ("import pandas", "This needs pandas, which the page does not have"),
        ("plots.panels('x', 'y')", "This needs matplotlib"),
        ("import cmrup; cmrup.RefitUCB", "This needs scipy"),
    ],
)
def test_a_broken_cell_says_why(lemma, source, message):
    output = run(lemma, source)
    assert message in output.inner_text() and "runner.py" not in output.inner_text()
    assert lemma.get_by_role("status").inner_text() == "Failed."
    for link in output.locator("a").all():
        assert lemma.page.request.get(link.evaluate("a => a.href")).json()["cells"]


def test_a_readers_text_stays_text(lemma):
    text = "<b>$5 & $6</b> </script>"
    source = f"text = {text!r}\nprint(text)\nplots.show(plots.table([{{text: text}}]))\ntext"
    output = run(lemma, source)
    assert output.inner_text().count(text) == 4 and not output.locator("b").count()


def test_an_endless_loop_can_be_stopped(lemma):
    lemma.locator("textarea").fill("while True:\n    print('again')")
    press(lemma, "Run")
    lemma.get_by_text("The rest of the output is too long").wait_for()
    press(lemma, "Stop")
    assert lemma.get_by_role("status").inner_text() == "Stopped."
    assert run(lemma, "6 * 7").inner_text().strip() == "42"


def test_a_download_that_fails_is_reported(browser, site):
    with visit(browser, site, "lemma3") as (page, _):
        page.context.route("**/pyodide.asm.wasm", lambda route: route.abort())
        assert "Press Run to try again" in run(page.locator(".live").first).inner_text()


@pytest.mark.parametrize("scripts", [True, False], ids=["from disk", "scripts off"])
def test_where_python_cannot_run_the_page_is_the_plain_books(browser, site, scripts):
    texts = []
    for edition in ("site", "html"):
        root = SITE.parent.as_uri() if scripts else site.removesuffix("/site/")
        with browser.new_context(java_script_enabled=scripts) as context:
            page = context.new_page()
            page.goto(f"{root}/{edition}/book/lemma3.html")
            texts.append(page.locator(".tag_try-it").inner_html())
            assert not page.locator(".live, .live-note").count()
    assert texts[0] == texts[1]
