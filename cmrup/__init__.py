"""Contextual pricing when demand may jump, after Xu and Wang (2026).

To read the algorithm, open `plain.py`.
"""

from typing import TYPE_CHECKING

from . import extras
from .delta import CertifiedDelta, TheoremDelta
from .engine import old_names as _old_names
from .engine.base import PricingWarning, Quote
from .extras.adaptive import AdaptiveCMRUP
from .extras.audits import audit
from .extras.doubling import Doubling
from .extras.extended import ExtendedCMRUP
from .markets.contexts import BoxContexts, FiniteContexts, OrderedContexts
from .markets.market import Market, paper_market
from .markets.noise import Noise
from .markets.scipy_noise import SciPyNoise
from .plain import PlainCMRUP
from .policy import CMRUP
from .run import PolicyLike, Run, replay, simulate
from .storage import load
from .sweeps import fit_power_law, sweep

__version__ = "0.2.0"

__all__ = [
    "CMRUP",
    "AdaptiveCMRUP",
    "BoxContexts",
    "CertifiedDelta",
    "Doubling",
    "ExtendedCMRUP",
    "FiniteContexts",
    "Market",
    "Noise",
    "OrderedContexts",
    "PlainCMRUP",
    "PolicyLike",
    "PricingWarning",
    "Quote",
    "RefitUCB",
    "Run",
    "SciPyNoise",
    "TheoremDelta",
    "audit",
    "fit_power_law",
    "load",
    "paper_market",
    "replay",
    "simulate",
    "sweep",
]

if TYPE_CHECKING:  # a type checker runs no import hook, so it is told of the old paths here
    from cmrup_book import gallery, hindsight, lemmas, plots, proofs, studies  # noqa: F401
    from cmrup_book import rivals as peers  # noqa: F401

    from .extras.refit import RefitUCB
else:

    def __getattr__(name: str) -> object:
        if name == "RefitUCB":
            return extras.refit.RefitUCB
        return _old_names.old_attribute(__name__, name)
