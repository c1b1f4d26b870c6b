"""Answers from which RefitUCB can learn no good price, and what it says about them."""

import numpy as np

from ...engine.jit import Array
from ...engine.phased import FEATURES, SHARE, SOLD
from ._evidence import Evidence
from .features import find_ranges
from .offers import STEP, highest_sale, varied

_NO_SALES = LULL = 500  # refusals in a row mean that nobody buys
RECENT = 200  # answers show whether everybody does
TOP = 0.9  # a price is at the top if it is this far from the floor to the cap
MOST_AT_TOP = 0.5  # so large a share of offers at the top is suspect,
MOST_AT_CAP = 0.9  # or so large a share under a price_cap, which is meant to bind,
NEARLY_ALL = 0.95  # if this share of them sell
FEW, MANY = 20, 100  # offers: fewer than the first can be chance, and the second cannot
PATIENCE = 30  # times √t rounds are enough for the probes to meet a refusal
VARIED_SHARE, ENOUGH_VARIED = 0.1, 2000  # of a log's prices should vary, or at least so many
SPARE_ROWS = 5  # and always this many more than there are features
_CLEAR_RISE = 3.0  # standard errors: a true log of flat demand leans one way by chance
TIMEOUT = 2500  # the rounds that a refusal may take to arrive, before the first one has

FLAT = (
    "The log cannot show the effect of price: nearly all its prices are the same, or follow "
    "from the features. The first quotes rest on a guess, until the policy's own prices vary."
)
_RISING = (
    "Sales rise with the price: in this log, dearer offers sold more often. Check that sold means "
    "bought, that a refusal has the price that was asked, and that prices were not set on "
    "something that the features leave out. The fit cannot be relied on, and a log that rises "
    "as a whole is set aside at the next quote."
)
_ABOVE_MAX = (
    "The log has sales above max_price: {:,} of them, up to {:g}, though max_price is {:g}. "
    "Check the log's currency, or make a policy with a higher max_price."
)
_NO_FIT = (
    "There is no fit yet: it needs at least {:,} offers and {} sales at a positive price, and has "
    "{:,} and {:,}. Until it has them from `learn` or `observe`, quotes are random prices."
)
_UNTRIED = (
    "The best price is at the edge of the prices tried, or beyond: for {:,} of {:,} contexts, the "
    "first at {:g}. Few such buyers were offered more, or few less, so the true best may be far "
    "from it. Only offers at other prices can tell."
)
_DISAGREES = (
    "The answers disagree with the fit: by round {:,}, buyers were clearly not buying as {} "
    "predicted. The policy has set that evidence aside, and learns afresh. {}"
)
_SOURCES = (
    ("its own earlier rounds", "The market seems to have changed."),
    ("the log", "The log may be out of date, in other units, or recorded wrongly."),
)
NOBODY = (
    "Nobody buys: none of the last {:,} offers sold. Check that sales are being reported, and "
    "that price_floor is not too high."
)
EVERYBODY = (
    "Everybody buys at the top price: offers near {:g} nearly always sell. Raise max_price "
    "or price_cap if you can."
)
ONLY_SALES = (
    "Only sales are being reported: with no refusals, every price looks too low. Report each "
    "offer that did not sell, with sold=False."
)


class _Watched(Evidence):
    _refusal_answers = _refusal_round = 0  # when a refusal was last seen

    def _unanswered(self) -> int:
        """The quotes since the last refusal whose answers should have come, and have not."""
        rounds = self.round - self._refusal_round
        return rounds - (self._answers - self._refusal_answers) - self._delay

    def _check(self) -> None:
        """Warn of answers from which no good price can be learned."""
        log = self._rows()
        window = _NO_SALES + self._delay  # late refusals come in heaps
        in_order = len(log) - (self._logs[-1][1] if self._logs else 0)
        if nobody_buys(log[:, SOLD], in_order, window):
            self._warn(NOBODY.format(window), "nobody-buys")

        # Since the last refusal:
        sales = len(log) - self._refusal_answers
        rounds = self.round - self._refusal_round
        unanswered = self._unanswered()
        # An open quote may yet be refused by timeout. A cancelled one never will.
        overdue = unanswered - (len(self._open) if rounds < TIMEOUT else 0)
        log_of_sales = not self._refusal_answers and self._logged >= MANY
        if not log[self._refusal_answers :, SOLD].all():
            self._refusal_answers = len(log)
            self._refusal_round = self.round
        elif log_of_sales or only_sales(sales, overdue, rounds, self._refusal_round):
            self._warn(ONLY_SALES, "only-sales")

        capped = self._scale.cap < self.max_price
        most = MOST_AT_CAP if capped else MOST_AT_TOP
        refusals_are_in = unanswered < FEW and self.round >= 2 * self._delay
        if refusals_are_in and everybody_buys(log, *self._allowed(), most):
            self._warn(EVERYBODY.format(self._scale.cap), "everybody-buys")


def is_flat(log: Array, own: int, rounds: int) -> bool:
    """Too few prices vary, given the features. `own` of the rows are the policy's answers."""
    # Offers that stand in for quotes are excused: late quotes vary little.
    needed = min(VARIED_SHARE * (len(log) - rounds), ENOUGH_VARIED)
    needed = max(needed, log[:, FEATURES].shape[1] + SPARE_ROWS)
    return own < needed and varied(log).sum() < needed


def _sales_rise(log: Array) -> bool:
    """Whether offers that were dear, for their features, sold clearly more often than the others."""
    _, log = find_ranges(log)
    prices = np.minimum(log[:, SHARE], STEP * highest_sale(log))
    x = np.c_[np.ones(len(log)), log[:, FEATURES] - log[0, FEATURES]]
    x /= np.maximum(abs(x).max(axis=0), 1e-300)
    dearness = prices - x @ np.linalg.lstsq(x, prices)[0]
    error = np.linalg.norm(dearness) * log[:, SOLD].std()
    return bool(dearness @ log[:, SOLD] > _CLEAR_RISE * error + 1e-9 * prices.sum())


def nobody_buys(sold: Array, own: int, window: int) -> bool:
    """`own` of the last answers came in the order of time. The gap must be long for its market."""
    if len(sold) < window or sold[-window:].any():
        return False
    expected_sales = window * sold.mean()
    return not sold.any() or (own >= window and expected_sales > FEW)


def everybody_buys(log: Array, floor: float, cap: float, most: float) -> bool:
    """A share `most` of the latest offers were at the top, and nearly all of those sold."""
    recent = log[-RECENT:]
    at_top = recent[recent[:, SHARE] >= floor + TOP * (cap - floor), SOLD]
    return len(at_top) >= RECENT * most and at_top.mean() >= NEARLY_ALL


def only_sales(sales: int, unanswered: int, rounds: int, before: int) -> bool:
    """No refusal in the `rounds` since round `before`, though exploring alone would meet some."""
    return sales >= FEW and unanswered >= MANY and rounds >= PATIENCE * before**0.5
