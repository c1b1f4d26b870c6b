"""The book's long runs. `benchmarks/record.py` stores their results, and chapters read them."""

from pathlib import Path
from typing import Any

from cmrup.engine.args import one_of
from cmrup.sweeps import Sweep

from ._guarded import _guarded
from .adaptive import any_order, inside_our_theorem, orders, sorted_jump
from .paper import (
    _covered_ablations,
    ablations,
    extensions,
    inside_the_theorem,
    long_runs,
    lower_bound,
    real_prices,
    theorem,
)
from .rivals import contest, jumps
from .series import Series, Stale, read, write

__all__ = [
    "Series",
    "Stale",
    "inside_our_theorem",
    "inside_the_theorem",
    "record",
    "sorted_jump",
    "stored",
]

RESULTS = Path(__file__).parent / "results"
STUDIES = {
    study.__name__.strip("_").replace("_", "-"): study
    for study in (
        *(theorem, lower_bound, ablations, long_runs, any_order, orders),
        *(extensions, real_prices, contest, jumps, _guarded, _covered_ablations),
    )
}


def stored(name: str, folder: Path = RESULTS) -> dict[Any, Sweep]:
    """A study's stored results, after a sample of them has been made again."""
    return read(name, STUDIES[one_of("name", name, STUDIES)](), folder)


def record(name: str, folder: Path = RESULTS) -> None:
    """Make every run of a study, on joblib's workers, and store the results."""
    write(name, STUDIES[one_of("name", name, STUDIES)](), folder)
