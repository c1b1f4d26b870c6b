"""What the rendered book adds to Jupyter Book. Its scripts and styles are in book/_static/."""

from . import downloads, equations, folds, links, mentions, reference, search, symbols


def setup(app):
    for part in (downloads, equations, folds, links, mentions, reference, search, symbols):
        part.setup(app)
    return {"parallel_read_safe": True}
