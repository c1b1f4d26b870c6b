"""RefitUCB, this book's own policy. It is not in the paper, and has no proved guarantee."""

from . import cells, curve, policy, theta
from .policy import RefitUCB

__all__ = ["RefitUCB"]

# Released constants, which steer nothing.
vars(cells).update(MAX_POOLED=32, SLACK=2.0, TAIL=3.0, TAIL_POWER=6)
vars(curve).update(HALVINGS=20, MAX_JUMPS=8)
vars(policy).update(CLEARLY=3.0, EARLY_CONTEXTS=6, TRIAL=100)
vars(policy).update(SEARCH_QUOTES=4, SEARCH_SHARE=10)
vars(theta).update(SWEEPS=3)
