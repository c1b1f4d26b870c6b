"""Matplotlib figures. Theory is dashed, and what was measured is solid.

Each function imports what it draws with, so that tables need only NumPy.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import cycle
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from cmrup.sweeps import Sweep

from ..display import _SUBSCRIPT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..lemmas.checking import Inequalities

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLORS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "pink": "#CC79A7",
    "sky": "#56B4E9",
    "black": "#000000",
}
MODE_COLORS = {
    "explore": "#999999",
    "wait": "#999999",
    "warmup": COLORS["orange"],
    "direct": COLORS["blue"],
    "redirect": COLORS["green"],
    "boundary": COLORS["pink"],
}
# A formula stands apart from the words around it, and its dollars hug it. It opens with a
# letter, or holds some TeX. Any other dollar that is not yet escaped is money.
_DOLLARS = re.compile(
    r"(?<![\w\\])\$(?P<formula>(?=[^\W\d]|[^$]*[\\^_])(?!\s)[^$]+)(?<![\s(])\$(?!\w)|(?<!\\)\$"
)


def _keep_dollars(label: Any) -> str:
    """Matplotlib takes any two dollars for a formula. Escape those that are not around one."""
    from matplotlib.mathtext import MathTextParser

    def escaped(found: re.Match[str]) -> str:
        if found["formula"]:
            with suppress(ValueError):
                MathTextParser("path").parse(found[0])
                return found[0]
        return found[0].replace("$", r"\$")

    text = "" if label is None else str(label)
    return _DOLLARS.sub(escaped, text) if text.count("$") > 1 else text


def _save_with_truetype(figure: Any, fname: Any, **options: Any) -> None:
    """Journals refuse Matplotlib's Type 3 fonts, and it has only a global setting for them."""
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_pdf import PdfPages

    # PdfPages embeds its fonts when it closes, and they must be of the type that was drawn.
    fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
    with plt.rc_context(fonts):
        type(figure).savefig(figure, fname, **options)


def use_style() -> None:
    """Set Matplotlib's defaults to the book's."""
    import matplotlib.pyplot as plt

    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=list(COLORS.values())),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": "medium",
            "axes.grid": True,
            "axes.axisbelow": True,
            "grid.color": "#e8e8e8",
            "figure.dpi": 110,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 10.5,
            "legend.frameon": False,
            "legend.fontsize": 9,
            "lines.markersize": 4,
        }
    )


def _subplots(*shape: int, **options: Any) -> Any:
    """The axes of a new figure in the book's style."""
    import matplotlib.pyplot as plt

    use_style()
    figure, axes = plt.subplots(*shape, **options)
    figure.savefig = partial(_save_with_truetype, figure)
    return axes


def panels(
    xlabel: str, ylabel: str, *titles: str, log: str = "", **options: Any
) -> "Axes | list[Axes]":
    """Labelled axes in the book's style: one, or one for each title. `log` is "x", "y" or "xy".

    A dollar is text, unless an axis label has a formula such as ``$T^{2/3}$``.
    """
    count = max(len(titles), 1)
    columns = options.pop("columns", count if count <= 3 else 2)
    rows = -(-count // columns)
    size = (5.8 if count == 1 else 7.6, 0.5 + (2.9 if rows == 1 else 2.5) * rows)
    grid = _subplots(rows, columns, figsize=size, squeeze=False, **options)
    for spare in grid.flat[count:]:
        spare.remove()
    axes = list(grid.flat[:count])
    for i, (ax, title) in enumerate(zip(axes, titles or [""], strict=True)):
        ax.set_xlabel(_keep_dollars(xlabel))
        ax.set_ylabel("" if i % columns else _keep_dollars(ylabel))
        ax.set(**{f"{axis}scale": "log" for axis in "xy" if axis in log})
        ax.set_title(title, parse_math=False)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return axes if count > 1 else axes[0]


def survival(ax: Any, noise: Any, reach: float = 1.2, **style: Any) -> None:
    """S(w), with a filled dot at the top of each jump, which belongs to the curve."""
    atoms = np.array(list(getattr(noise, "atoms", {})), dtype=float)
    w = np.union1d(np.linspace(-reach, reach, 481), [*atoms, *(atoms + 1e-9)])
    (line,) = ax.plot(w, noise.survival(w), **style)
    ax.plot(atoms, noise.survival(atoms), "o", color=line.get_color())


def regret_curve(
    ax: "Axes", result: Sweep, label: str, marker: str = "o", **style: Any
) -> None:
    """Mean regret, with bars of one standard error, a 95% band, and the fitted power law dashed.

    The band is Student's t interval for the logarithm of the mean, at each horizon. The label for
    `ax.legend()` gains the exponent and its 95% interval. One seed gives neither band nor interval.
    `ax.figure.savefig("regret.pdf")` then embeds TrueType fonts, as journals ask. For `PdfPages`,
    set Matplotlib's ``pdf.fonttype`` to 42 yourself.
    """
    from scipy.special import stdtrit

    if not isinstance(result, Sweep):
        raise ValueError(f"result must be what cmrup.sweep returned, got {result!r}")
    fit = result.fit()
    interval = "" if np.isnan(fit.low) else f" ({fit.low:.2f}–{fit.high:.2f})"
    label = f"{_keep_dollars(label)}, slope {fit.exponent:.2f}{interval}"
    order = np.argsort(result.horizons)
    horizons, mean, stderr = result.horizons[order], result.mean[order], result.stderr[order]
    color = ax.errorbar(horizons, mean, stderr, fmt=marker, label=label, **style)[0].get_color()
    factor = np.exp(stdtrit(len(result.seeds) - 1, 0.975) * stderr / mean)
    ax.fill_between(horizons, mean / factor, mean * factor, color=color, alpha=0.2, linewidth=0)
    ax.plot(horizons, fit.scale * horizons**fit.exponent, "--", linewidth=1, color=color)
    figure: Any = ax.figure.canvas.figure  # the whole figure, if `ax` is in a subfigure
    figure.savefig = partial(_save_with_truetype, figure)


def dots(ax: Any, rows: dict[str, Any], colors: Any, shift: float = 0.0, **style: Any) -> None:
    """A labelled row for each (value, low, high), from the top down, as a dot on its interval."""
    for y, ((value, low, high), color) in enumerate(zip(rows.values(), colors, strict=True)):
        ax.plot([low, high], [y + shift] * 2, color=color, linewidth=1)
        ax.plot(value, y + shift, "o", color=color, markersize=5, **style)
    ax.set_yticks(range(len(rows)), list(rows), fontsize=9, parse_math=False)
    ax.set_ylim(len(rows) - 0.4, -0.6)


def margins(
    inequalities: Callable[..., "Inequalities"], *records: object, log_from: float | None = None
) -> "Axes | list[Axes]":
    """A panel for each inequality that `lemmas.check` would test, with a dot for each case.

    A violation lies in the shaded half. Above `log_from`, both axes are logarithmic.
    """
    cases: dict[str, list[Any]] = {}
    for record in records:
        for label, smaller, larger in inequalities(record):
            sides = np.broadcast_arrays(larger, smaller)
            cases.setdefault(label, []).append(np.reshape(sides, (2, -1)))
    if not cases:
        raise ValueError("there is nothing to draw: give at least one record and inequality")
    axes: Any = panels("", "", *[""] * len(cases))
    for ax, (label, parts) in zip(np.ravel(axes), cases.items(), strict=True):
        points = np.hstack(parts)
        ax.plot(*points, ".", markersize=4, clip_on=False, rasterized=True)
        finite = points[np.isfinite(points)]
        ends = [finite.min(initial=0), 1.05 * finite.max(initial=0) or 1]
        ax.plot(ends, ends, "k--", linewidth=1)
        ax.fill_between(ends, ends, ends[1], color=COLORS["red"], alpha=0.1, linewidth=0)
        ax.text(0.05, 0.9, "violated", color=COLORS["red"], transform=ax.transAxes)
        if log_from is not None:
            ax.set_xscale("symlog", linthresh=log_from)
            ax.set_yscale("symlog", linthresh=log_from)
            ax.xaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_major_formatter("{x:g}")
        left, _, right = _SUBSCRIPT.sub(r"$_{\1\2}$", label).rpartition(" ≤ ")
        ax.set(xlim=ends, ylim=ends, xlabel=right, ylabel=left)
    return axes


def stages(ax: "Axes", trace: SimpleNamespace, dots: int = 5000) -> None:
    """Posted prices less the mean valuation, by round, coloured by mode."""
    others = [mode for mode in np.unique(trace.mode) if mode not in MODE_COLORS]
    spare = cycle([COLORS["sky"], COLORS["red"], COLORS["black"]])
    for mode, color in (MODE_COLORS | dict(zip(others, spare, strict=False))).items():
        rounds = np.flatnonzero(trace.mode == mode)[:: len(trace.mode) // dots + 1]
        if len(rounds):
            residual, label = (trace.price - trace.u)[rounds], _keep_dollars(mode)
            ax.plot(rounds + 1, residual, ".", markersize=2.5, color=color, label=label)
    ax.legend(ncols=4, markerscale=4, loc="lower center", bbox_to_anchor=(0.5, 1))


def demand_curve(ax: Any, policy: Any) -> None:
    """What a policy has learned: the sale rate at each offset, between its bounds."""
    curve = policy.demand_curve()
    ax.fill_between(curve.offset, curve.lower, curve.upper, alpha=0.2, label="bounds")
    ax.plot(curve.offset, curve.rate, "o", label="observed sale rate")
