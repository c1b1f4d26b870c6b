"""Serve _build/site on loopback, and work its boxes in a browser as a reader does."""

import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from shutil import which

from notebooks import ROOT

sys.path.append(str(ROOT / "book" / "_site"))
import cells  # noqa: F401  (for those who import this module)

SITE = ROOT / "_build" / "site"
PATIENCE_MS = 600_000  # only so that a hang ends
# No name resolves, so the workers too can reach nothing but this server.
CLOSED = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
CLOSED += ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
CLOSED += ["--disable-gpu", "--disable-software-rasterizer"]  # an emulated GPU is slow


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def served():
    """The site's address. It is under a sub-path, as on GitHub Pages."""
    handler = partial(Handler, directory=SITE.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{SITE.name}/"
        finally:
            server.shutdown()


def launch(playwright):
    """Chromium with the network closed, or None if there is none."""
    path = which("chromium") or which("chromium-browser") or playwright.chromium.executable_path
    if not Path(path).exists():
        return None
    return playwright.chromium.launch(executable_path=path, args=CLOSED)


def press(box, name):
    box.get_by_role("button", name=name).click()


def finished(box):
    """Wait for the run to end, and give the box's output."""
    box.locator("progress").wait_for(state="hidden", timeout=PATIENCE_MS)
    return box.locator(".cell_output")


def run(box, source=None):
    if source is not None:
        box.locator("textarea").fill(source)
    press(box, "Run")
    return finished(box)
