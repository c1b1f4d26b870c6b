"""The map of the proof. Its machine-checked part is read off the proof object."""

from typing import Any

from .display import Rich
from .figures import _subplots

NAMES = {3: "the sandwich", 4: "confidence", 5: "optimism", 6: "one round", 7: "the sum"}
CHECKED, CITED, ASSUMED = "machine-checked", "proved in the text", "assumed"
FILLS = {CHECKED: "#e3d7f0", CITED: "#f9e2b3", ASSUMED: "#e4e4e4"}
LEFT = {"E_θ": "Lemma 2", "E_conf": "Azuma–Hoeffding"}  # where each good event comes from
EVENTS = {"Lemma 2": r"$\mathcal{E}_\theta$", "Azuma–Hoeffding": r"$\mathcal{E}_{\rm conf}$"}
PLACES = {  # x and y
    "Assumptions 1, 2": (0, 5),
    "Assumption 3": (1, 5),
    "Lemma 2": (0, 4),
    "Azuma–Hoeffding": (0, 3),
    "Lemma 3": (1, 4),
    "Lemma 4": (1, 3),
    "Lemma 5": (1, 2),
    "Lemma 6": (1, 1),
    "Lemma 7": (1, 0),
    "Theorem 1": (1, -1),
}


def _edges(theorem: Any) -> list[tuple[str, str]]:
    sources = LEFT | {"Assumption 3": "Assumption 3"}
    return [
        (source, f"Lemma {number}")
        for number, lemma in theorem.lemmas.items()
        for source in [f"Lemma {k}" for k in lemma.uses]
        + [sources[premise.name] for premise in lemma.premises if premise.name in sources]
    ]


def _direct(edges: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The edges that no longer path makes needless."""

    def leads(source: str, target: str) -> bool:
        return any(a == source and (b == target or leads(b, target)) for a, b in edges)

    return [
        (source, target)
        for source, target in edges
        if not any(a == source and leads(b, target) for a, b in edges)
    ]


def proof_map(theorem: Any) -> None:
    """Boxes coloured by how they are known, with an arrow from each to what first uses it."""
    ax = _subplots(figsize=(5.2, 5.6))
    ax.set(xlim=(-0.45, 1.4), ylim=(-1.3, 5.3))
    ax.axis("off")
    checked = {f"Lemma {k}": NAMES[k] for k in theorem.lemmas}
    notes = checked | {source: f"makes {event} likely" for source, event in EVENTS.items()}
    boxes = {}
    for name, (x, y) in PLACES.items():
        kind = CHECKED if name in checked else ASSUMED if "Assumption" in name else CITED
        text = f"{name}\n{notes.get(name, '')}".strip()
        frame = {"boxstyle": "round,pad=0.45", "facecolor": FILLS[kind], "edgecolor": "0.4"}
        boxes[name] = ax.text(x, y, text, ha="center", va="center", bbox=frame, zorder=3)
    on_paper = [("Assumptions 1, 2", "Lemma 2"), ("Lemma 7", "Theorem 1")]
    for source, target in _direct(_edges(theorem)) + on_paper:
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "color": "0.25",
            "shrinkB": 3,
            "patchA": boxes[source].get_bbox_patch(),
            "patchB": boxes[target].get_bbox_patch(),
        }
        ax.annotate("", PLACES[target], PLACES[source], arrowprops=style, zorder=4)
    for kind, fill in FILLS.items():
        ax.fill([], [], facecolor=fill, edgecolor="0.4", label=kind)
    ax.legend(loc="lower left")


def proof_links(theorem: Any) -> Rich:
    """All the uses as a table, with a link to each chapter."""

    def link(name: str) -> str:
        page = {"Assumption 3": "setup", "Azuma–Hoeffding": "lemma4"}.get(name, name)
        return f"[{name}]({page.lower().replace(' ', '')}.ipynb)"

    lines = ["| lemma | uses |", "|---|---|"]
    for number in theorem.lemmas:
        name = f"Lemma {number}"
        uses = ", ".join(link(source) for source, target in _edges(theorem) if target == name)
        lines.append(f"| {link(name)}, {NAMES[number]} | {uses} |")
    return Rich("\n".join(lines), "text/markdown", "\n".join(lines))
