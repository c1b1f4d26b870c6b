"""Run notebooks and store their outputs: `python tests/refresh.py [notebook ...]`."""

import base64
import io
import sys
from pathlib import Path

import nbformat
import numpy as np
from matplotlib.image import imread
from nbclient import NotebookClient
from notebooks import NOTEBOOKS, STILLS, tags


def figures(notebook):
    outputs = (out for cell in notebook.cells for out in cell.get("outputs", []))
    return [out.data for out in outputs if "image/png" in out.get("data", {})]


def look_alike(*pngs):
    """Another machine may compress or round the same picture differently. That is no change."""
    old, new = (imread(io.BytesIO(base64.b64decode(png))) for png in pngs)
    return old.shape == new.shape and np.abs(old - new).max() < 2.5 / 255


def refresh(path):
    print(path.name)
    notebook = nbformat.read(path, 4)
    stored = [figure["image/png"] for figure in figures(notebook)]
    client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
    client.execute(cwd=path.parent)
    for figure in figures(notebook):
        same = (old for old in stored if look_alike(old, figure["image/png"]))
        figure["image/png"] = next(same, figure["image/png"])
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)
    for cell in notebook.cells:
        for tag in set(STILLS) & set(tags(cell)):
            STILLS[tag].write_bytes(base64.b64decode(cell.outputs[0].data["image/png"]))


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        refresh(Path(name))
