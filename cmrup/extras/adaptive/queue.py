"""Exploring answers, put back in the order quoted. Sales that outran refusals would inflate θ̂."""

from collections import OrderedDict
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...engine.jit import Array

# In place of an answer:
OPEN = -1  # the line waits for it
PASSED = -2  # the line has gone on without it
# An old quote is passed if at most STRAGGLERS of the next AHEAD are still open.
AHEAD = 50
STRAGGLERS = 8


class _Offer(NamedTuple):
    x: Array
    low: float  # the price was uniform on [low, high]
    high: float
    answer: float  # 1, 0, OPEN or PASSED


class Queue:
    """Exploring offers by round, from their quote until they may be fitted."""

    def __init__(self, saved: Array | tuple[()] = ()) -> None:
        self.line: OrderedDict[int, _Offer] = OrderedDict()
        self.passed: dict[int, _Offer] = {}
        for t, *x, low, high, answer in saved:
            place = self.passed if answer == PASSED else self.line
            place[int(t)] = _Offer(np.array(x), low, high, answer)

    def saved(self) -> Array:
        """A row for each offer. The columns are the saved file's, and never change."""
        offers = (self.line | self.passed).items()
        return np.array([[t, *x, low, high, answer] for t, (x, low, high, answer) in offers])

    def add(self, t: int, x: Array, low: float, high: float) -> None:
        self.line[t] = _Offer(x, low, high, OPEN)

    def answer(self, t: int, sold: bool) -> None:
        if t in self.passed:  # its turn has come already
            self.line[t] = self.passed.pop(t)
            self.line.move_to_end(t, last=False)
        self.line[t] = self.line[t]._replace(answer=float(sold))

    def cancel(self, t: int) -> None:
        self.line.pop(t, None)
        self.passed.pop(t, None)

    def release(self, old: int) -> tuple[list[_Offer], bool]:
        """The offers that may now be fitted, and whether one from before `old` was in the way."""
        ready = []
        overdue = False
        while self.line:
            t, offer = next(iter(self.line.items()))
            if offer.answer == OPEN:
                if t >= old:
                    break
                overdue = True
                ahead = islice(self.line.values(), AHEAD)
                if sum(each.answer != OPEN for each in ahead) < AHEAD - STRAGGLERS:
                    break
                self.passed[t] = offer._replace(answer=PASSED)
            else:
                ready.append(offer)
            del self.line[t]
        return ready, overdue
