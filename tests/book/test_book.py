"""Ways in which the book could be green and wrong."""

import base64
import json
import re

import pytest
import yaml
from mutants import MUTANTS, needed_cells
from notebooks import NOTEBOOKS, ROOT, STILLS, claim_of, claims, code_cells, tags

from cmrup_book import studies

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_outputs_are_stored_and_no_cell_is_skipped(path):
    cells = [cell for cell in code_cells(path) if "your-turn" not in tags(cell)]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        shows = re.search(
            r"^\s*(print\(|plt\.show|plots\.(table|source)|with must_fail)", cell.source, re.M
        )
        assert cell.outputs or not shows or "def " in cell.source, cell.source
        assert not any(
            out.output_type == "error" or out.get("name") == "stderr" for out in cell.outputs
        )
    assert sum(bool(cell.outputs) for cell in cells) > len(cells) / 2
    written = str(
        [(cell.source, cell.metadata) for cell in cells]
    )  # an image may spell anything
    assert not re.search("nbval|skip-execution|raises-exception", written, re.I)
    assert path.stat().st_size < 1_000_000


@each_notebook
def test_every_figure_has_alt_text(path):
    for cell in code_cells(path):
        if any("image/png" in out.get("data", {}) for out in cell.outputs):
            assert len(cell.metadata.mystnb.image.alt) > 30


@each_notebook
def test_boxes_are_legible_without_myst(path):
    """A viewer that knows no MyST would show a fenced directive as code, with raw TeX."""
    assert "```{" not in path.read_text("utf-8")


def test_stale_stored_runs_fail(tmp_path):
    data = json.loads((studies.RESULTS / "long-runs.json").read_text("utf-8"))
    assert studies.stored("long-runs")["cliff"].regret.tolist() == data["cliff"]["loss"]
    shifted = [[1.001 * loss for loss in row] for row in data["cliff"]["loss"]]
    for change, match in [({"loss": shifted}, "now gives"), ({"seeds": [7]}, "other runs")]:
        (tmp_path / "long-runs.json").write_text(
            json.dumps(data | {"cliff": data["cliff"] | change})
        )
        with pytest.raises(studies.Stale, match=match):
            studies.stored("long-runs", tmp_path)


def test_a_family_of_series_is_stale_only_if_no_run_agrees(tmp_path, monkeypatch):
    def use(loss):
        study = {label: studies.Series(loss, [1, 2], range(3), family="f") for label in "ab"}
        monkeypatch.setitem(studies.STUDIES, "toy", lambda: study)

    use(lambda T, seed: T + seed)
    studies.record("toy", tmp_path)
    use(lambda T, seed: T + 2)
    assert studies.stored("toy", tmp_path)["b"].regret.tolist() == [[1, 2, 3], [2, 3, 4]]
    use(lambda T, seed: T + seed + 0.1)
    with pytest.raises(studies.Stale):
        studies.stored("toy", tmp_path)


def test_every_page_is_in_the_contents_and_only_notebooks_run():
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text())
    listed = {toc["root"]} | {
        page["file"] for part in toc["parts"] for page in part["chapters"]
    }
    pages = list((ROOT / "book").glob("*.md"))
    assert listed == {f"book/{path.stem}" for path in [*pages, *NOTEBOOKS]}
    assert not any("{code-cell}" in path.read_text("utf-8") for path in pages)


def test_the_page_of_claims_matches_the_tagged_cells():
    sources = {}
    for path in NOTEBOOKS:
        for cell in filter(claim_of, code_cells(path)):
            sources[path.stem, claim_of(cell)] = (
                sources.get((path.stem, claim_of(cell)), "") + cell.source
            )
    assert set(sources) == {(claim.chapter, claim.tag) for claim in claims()}
    for claim in claims():
        source = sources[claim.chapter, claim.tag]
        assert ("solver" in claim.how) == bool(re.search(r"proofs\.(prove|theorem)", source)), (
            claim
        )
        assert re.search(r"assert|check|proofs\.prove", source), claim


def test_every_mutant_applies_and_meets_a_claim():
    for name, mutant in MUTANTS.items():
        assert (ROOT / mutant["file"]).read_text("utf-8").count(mutant["right"]) == 1, name
        assert needed_cells(mutant["chapter"], mutant["claim"]), name


@pytest.mark.parametrize("tag", STILLS)
def test_a_figure_shown_elsewhere_is_the_chapters_own(tag):
    (cell,) = (c for path in NOTEBOOKS for c in code_cells(path) if tag in tags(c))
    assert STILLS[tag].read_bytes() == base64.b64decode(cell.outputs[0].data["image/png"])
