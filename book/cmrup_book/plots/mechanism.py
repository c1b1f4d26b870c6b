"""Why a price is marked down, and one number line with all of a probe's geometry on it."""

from cmrup import formulas
from cmrup.markets.noise import Noise

from .display import Rich
from .figures import COLORS, _subplots, survival
from .sliders import _Canvas, _slider

BAR = 0.16  # the thickness of a cell's bar, where rows are 1 apart


def markdown_slider(noise: Noise, u: float, delta: float) -> Rich:
    """Drag the prediction error, as one seller aims at the largest jump and one Δ below it."""
    jump = max(noise.atoms, key=noise.atoms.__getitem__, default=0)
    canvas = _Canvas(jump - 3 * delta, jump + 3 * delta)
    sellers = [("aims at the jump", 0, "red", 0.98), ("marks down by Δ", delta, "blue", 0.63)]
    bar_start, bar_length = jump + 0.8 * delta, 2.1 * delta  # a full bar is a sure sale at u
    errors = [tenths / 10 * delta for tenths in range(-15, 16)]
    frames = []
    for error in errors:
        shapes = ""
        for name, markdown, color, row in sellers:
            w = jump + error - markdown
            chance = float(noise.survival(w))
            revenue = (u + w) * chance
            bar = [bar_start, bar_start + bar_length * revenue / u]
            shapes += canvas.dot(w, chance, COLORS[color], 7)
            shapes += canvas.line(bar, [row - 0.07] * 2, COLORS[color], 14)
            for text, height in [(name, row + 0.07), (f"earns {revenue:.2f}", row)]:
                shapes += canvas.text(bar_start + bar_length / 3, height, text, 13)
        caption = f"û − u = {error:+.1f}: they post {u + jump + error:g} and {u + w:g}"
        frames.append((caption, shapes))
    alt = (
        "Two sellers' prices as dots on a demand curve with a jump, and their revenues as bars."
    )
    backdrop = canvas.backdrop(noise)
    backdrop += canvas.text(jump - delta, 0.45, "the crowd leaves →", 13)
    return _slider("Prediction error", alt, backdrop, frames, start=errors.index(delta / 2))


def mechanism(noise: Noise, c: float, delta: float, j: int) -> None:
    """Demand above; below, the cell that index j scores, and where it and j − 1 land."""
    top, line = _subplots(2, figsize=(5.8, 5.2), sharex=True, height_ratios=(2, 3))
    M = formulas.grid_size(c, delta)
    w = {i: formulas.grid_point(i, c, delta) for i in range(-1, M + 1)}
    survival(top, noise, reach=c + 3 * delta, color="black")
    top.set(ylabel="demand S(w)", xlim=(w[0] - 2.5 * delta, w[M] + delta / 2))
    for atom in noise.atoms:
        line.axvline(atom, color=COLORS["red"], linestyle=":", linewidth=1.2, zorder=0)
        top.text(atom + delta / 4, 0.5, "the jump", color=COLORS["red"])

    def cell(i: int, row: float, color: str, label: str) -> None:
        """A bar on [w_i, w_(i+1)], with its label to the left."""
        line.barh(row, 2 * delta, 2 * BAR, left=w[i], color=COLORS[color], alpha=0.55)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        line.text(w[i] - delta / 5, row, label, ha="right", va="center", bbox=box)

    def arrow(start: float, end: float, row: float, label: str) -> None:
        style = {"arrowstyle": "-|>", "color": "k"}
        line.annotate("", (end, row), (start, row), arrowprops=style)
        line.text(start + delta / 5, row, label, va="center")

    aim = formulas.probe_price(0, w[j + 1], delta)
    cell(j, 2, "orange", f"score {j} covers this cell")
    cell(j - 1, 1, "blue", f"probe {j} lands in this cell")
    cell(j - 2, 0, "green", f"probe {j - 1} lands\nin this cell")
    arrow(w[j + 1], aim, 1.4, "markdown,\n3Δ")
    arrow(aim, aim - 2 * delta, 0.4, "redirect, 2Δ")
    line.plot([aim, aim - 2 * delta], [1, 0], "ko")
    line.set_xticks(list(w.values()), [f"$w_{{{i}}}$\n{at:g}" for i, at in w.items()])
    line.set(xlabel="residual w = p − u, with the grid points", yticks=[], ylim=(-0.5, 2.4))
    line.spines["left"].set_visible(False)
