"""RefitUCB's interface, and its schedule: when θ and the demand curve are refitted."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...engine.args import Seed, price_limits
from ...engine.base import NO_ARM, DemandCurve, PricingWarning
from ...engine.inputs import (
    LARGEST,
    answers,
    context_row,
    context_rows,
    require_same_rows,
    vector,
)
from ...engine.jit import Array, compiled
from ...engine.phased import SHARE, SOLD, PhasedPolicy, Scale, compile_steps, to_tick
from ...engine.settings import setting
from ...engine.tables import TableLike, unpack
from . import concerns, fitting, offers
from ._advice import Advice, demand_curve
from ._sequential import HEAD_START, LIMIT, LOG, MORE, OWN, sales_slumped
from .cells import _keep_auditing, _take_answer, choose_price, count_answer, update_safe_curve
from .curve import choose_design, optimistic_curve, relative_prices
from .features import FAMILIAR

FIRST_QUOTES = 12  # if none of this many random prices sells, max_price may be far too high
OPENING, OPENING_PER_FEATURE = 20, 4  # random prices before the first fit
FEW_SALES = 4  # an opening with fewer starts a search for the scale of prices,
SEARCH_SALES = 10  # and so many end it
MAX_HALVINGS = 60  # how far below the cap it may go, at one halving for two answers
GROWTH = {200_000: 2.0, 30_000: 1.5, 0: 1.3}  # of the answers between refits, by their number
LOG_GROWTH, EARLY_GROWTH = 1.1, 1.03  # the least, if a log or unfamiliar contexts bring one
LOGGED_PER_OWN = 50  # in timing a refit, this many logged offers count as one round
PHASES, SHORTEST_PHASE = 25, 5  # the spline is updated every t/25 rounds, and at most every 5
LIMITS = ("price_floor", "price_cap")
SAVED = ("next_refit", "earlier_theta", "search_from")
_count = compiled(count_answer)


class RefitUCB(concerns._Watched):
    """This book's own policy: refit θ and the demand curve on all the data as the run goes on.

    It is not in the paper and has **no proved guarantee**. It needs no noise bound, no
    intercept and no tuning, and does not depend on the currency. It keeps every answer, so
    its memory and its saved file grow with the number of rounds. If new answers contradict a
    log, or its own earlier rounds, it sets that evidence aside, warns, and learns afresh.

    Args:
        horizon: The most quotes that it will make, or None. Prices do not depend on it.
        dim: The length of a context. With 0, every buyer is alike, and a context is `[]`.
        max_price: A price above every valuation. It may be far too high: once it has a fit, the
            policy posts at most 1.5 times the highest price that has sold.
        seed: As for `CMRUP`.
        price_floor: It never posts less. You may assign to it at any time.
        price_cap: It never posts more. You may assign to it at any time.

    >>> policy = RefitUCB(horizon=1000, dim=2, max_price=3.5, seed=0)
    >>> policy.quote([1.0, 0.3]).mode
    'explore'
    """

    price_floor: float | None = setting()
    price_cap: float | None = setting()
    _saved_as, _needs_horizon = "RefitUCB", False
    _fewest_features = 0
    _steps = compile_steps(choose_price, _take_answer)._replace(learn=_count)

    def __init__(
        self,
        horizon: int | None,
        dim: int,
        max_price: float,
        seed: Seed = 0,
        price_floor: float | None = None,
        price_cap: float | None = None,
    ) -> None:
        super().__init__(horizon, dim, max_price, seed)
        self._set_limits(price_floor, price_cap)
        self._opening = OPENING + OPENING_PER_FEATURE * self.dim
        self._search_from = 0.0  # if positive, random prices are log-uniform from this share
        self._earlier_theta = np.zeros(self.dim)  # θ before the last refit
        # These count answers, and so are places in the log.
        self._last_refit = 0
        self._next_refit = FIRST_QUOTES
        self._earlier_refit: int | None = None  # None if revenue since then does not compare
        self._restore_evidence({"answers": self._log})
        self._rescale(self._scale.cap / self.max_price)

    def learn(self, contexts: TableLike | None, prices: ArrayLike, sold: ArrayLike) -> None:
        """Take in offers that were made elsewhere, at any time. They spend no rounds.

        If you posted another price than a quote's, `cancel` the quote and pass the offer here.
        Prices that were set on information outside the features **bias the result**. It warns
        if the prices hardly vary given the features, if sales rise with them or lie above
        `max_price`, and if the offers or the sales are too few to fit. With no features,
        `contexts` may be None.
        The floor and the cap have no effect on what is learned. On one core, 10,000 offers take
        about a second with 200 features, and about a minute with 2,000.
        """
        with self._lock:
            if contexts is None and not self.dim:
                contexts = np.empty((np.size(prices), 0))
            rows, columns = context_rows(contexts, self.dim, self.columns)
            posted = vector("prices", prices, len(rows))
            bought = answers(sold, len(rows))
            require_same_rows(contexts=contexts, prices=prices, sold=sold)
            if posted.min() < 0:
                raise ValueError(f"prices, row {posted.argmin()}: {posted.min():g} is negative")
            with self._updating():
                self.columns = columns
                if len(above := posted[(posted > self.max_price) & (bought > 0)]):
                    facts = len(above), above.max(), self.max_price
                    self._warn(concerns._ABOVE_MAX.format(*facts), "above-max-price")
                self._take_in(rows, posted / self._scale.unit, bought)
                if not self._step_state and self._logged > self._age:
                    self._warn(self._why_no_fit(), "no-fit")
                self._check()
            self._flush_warnings()

    def demand(self, x: TableLike | None, prices: ArrayLike) -> Array | float:
        """The fitted chance that context `x` buys at each price. It spends no round.

        This is the curve that sets the quotes, without its optimism. For one context the result
        has the shape of `prices`. For a table of contexts, give one price, or one for each row.
        """
        with self._lock:
            advice, unit = self._advice(x), self._scale.unit
        asked = vector("prices", np.ravel(prices)).reshape(np.shape(prices))
        if asked.min() < 0:
            raise ValueError(f"prices: {asked.min():g} is negative")
        values = advice.values.squeeze()
        if values.ndim and asked.shape not in ((), values.shape):
            raise ValueError(
                f"prices must be one price, or one for each of the {len(values):,} rows of x, "
                f"got shape {asked.shape}"
            )
        chance = advice.chance(asked / unit - values)
        return chance if chance.ndim else float(chance)

    def best_price(self, x: TableLike | None) -> Array | float:
        """The price with the most revenue by `demand`, for a context or each row of a table.

        It spends no round, never explores, and keeps to the limits that quotes do. It warns,
        each time, if the answer lies at the edge of the prices tried, or beyond.
        """
        with self._lock:
            advice, (unit, lowest, highest) = self._advice(x), self._scale
            floor, cap = self._allowed()
            shares = advice.best_prices(floor, min(cap, self._step_state.numbers[0]["ceiling"]))
            untried = advice.untried(shares, self._rows())
        prices = np.clip(shares * unit, lowest, highest)
        if untried.any():
            message = concerns._UNTRIED.format(untried.sum(), len(prices), prices[untried][0])
            warnings.warn(message, PricingWarning, stacklevel=2)
        return prices if len(prices) > 1 else float(prices[0])

    @property
    def theta(self) -> Array | None:
        """The effect of each feature. A constant's is 0, since the demand curve absorbs it."""
        with self._lock:
            return self._step_state.theta * self._scale.unit if self._step_state else None

    def demand_curve(self) -> DemandCurve:
        """The decreasing sale rate by p − ⟨x, theta⟩, with bounds that assume only that it falls."""
        with self._lock:
            if not self._step_state:
                raise ValueError("there is no demand curve until the opening is answered")
            return demand_curve(self._step_state, self._scale.unit)

    def _advice(self, x: Any) -> Advice:
        self._require_whole()
        x = [] if x is None and not self.dim else x
        table, _ = unpack("x", x)
        if table.ndim == 2:
            rows, _ = context_rows(x, self.dim, self.columns)
        else:
            rows = context_row(x, self.dim, self.columns, self.round + 1)[0][None]
        if not self._step_state:
            raise ValueError(self._why_no_fit())
        return Advice(self._step_state, self._design, self._w, rows)

    def _why_no_fit(self) -> str:
        log = self._rows()[self._opened :]
        needed = SEARCH_SALES if self._search_from else FEW_SALES
        sales = np.count_nonzero(log[:, SOLD] * log[:, SHARE])
        return concerns._NO_FIT.format(self._opening, needed, len(log), sales)

    def _changed(self, name: str, value: Any) -> Any:
        if name not in LIMITS:
            return super()._changed(name, value)
        limits = {each: getattr(self, each) for each in LIMITS}
        limits[name] = value
        self._set_limits(**limits)
        return getattr(self, name)

    def _set_limits(self, price_floor: float | None, price_cap: float | None) -> None:
        floor, cap, low, high = price_limits(price_floor, price_cap, self.max_price)
        if high < 1 / LARGEST:
            raise ValueError(
                f"price_cap and max_price must be at least {1 / LARGEST}, got {high}"
            )
        self._set(price_floor=floor, price_cap=cap)
        self._scale = Scale(self._scale.unit, low, min(high, LARGEST))
        if self._step_state:
            self._update_curves()

    def _take_in(self, contexts: Array, shares: Array, sold: Array) -> None:
        """Add offers from `learn`. Those that stand in for cancelled quotes are its own answers."""
        start = self._answers
        self._record(contexts, shares, sold)
        is_log = self._answers - self._logged + len(self._open) > self._age
        if is_log:
            joined = self._logs and self._logs[-1][1] == start
            self._logs.append([self._logs.pop()[0] if joined else start, self._answers])
        long_log = is_log and len(sold) >= self._opening
        rising = long_log and concerns._sales_rise(self._rows()[start:])
        if is_log and self._answers >= max(self._next_refit, LOG_GROWTH * self._last_refit):
            if self._step_state:
                self._step_state.bets[LOG] = HEAD_START
                _keep_auditing(self._step_state, own_answers=0)
            self._refit()
            own = self._answers - self._logged
            if self._step_state and concerns.is_flat(self._rows(), own, self._age):
                self._warn(concerns.FLAT, "flat-log")
            self._phase += 1  # the open quotes' cells are gone
            self._phase_end = self.round
        elif self._step_state:
            for i in np.random.default_rng(0).permutation(len(sold)):  # lest sales come first
                _count(self._step_state, contexts[i], shares[i], NO_ARM, sold[i] > 0)
                if not is_log:
                    self._test(contexts[i], shares[i], sold[i])
        if rising and "flat-log" not in self._warned:
            self._warn(concerns._RISING, "rising-sales")
            logged = self._rows()[self._is_logged()]
            if self._step_state and len(logged) and concerns._sales_rise(logged):
                self._step_state.bets[LOG] = LIMIT  # no falling curve can be right about it

    def _review_evidence(self) -> None:
        state = self._step_state
        if self._unanswered() > 0:  # those may be the refusals, and then sales prove nothing
            state.bets[OWN, MORE:] = state.numbers["audit_stake"] = 1
        # Against a long log's record, even one refusal can be many standard errors.
        excused = self._delay + FEW_SALES * bool(self._logs)
        if state.bets.max() < LIMIT and not sales_slumped(state.cells.evidence(), excused):
            return
        if not self._logs and self._earlier_refit:
            self._try_another_theta()
        else:
            self._start_afresh()
            self._opened = self._answers  # prices that wrong evidence chose may all be far off

    def _try_another_theta(self) -> None:
        """Undo the last refit if that can explain lost sales, or else refit. Only once."""
        bets, before, theta = self._step_state.bets, self._last_refit, self._earlier_theta
        sold_more = bets[OWN, MORE:].max() >= LIMIT
        bets.clip(max=HEAD_START, out=bets)  # if this is no cure, they soon ring again
        if sold_more or all(theta == self._step_state.theta):
            self._refit()
            theta = self._step_state.theta
        self._fit(theta, keep_theta=True, end=before)  # lest it absorb the answers that rang
        self._earlier_refit = None
        self._schedule_refit()

    def _start_afresh(self) -> None:
        """Give up the log, or if there is none, all its own answers."""
        had_log = bool(self._logs)
        if not (had_log and "rising-sales" in self._warned):
            message = concerns._DISAGREES.format(self.round, *concerns._SOURCES[had_log])
            self._warn(message, "disagrees")
        self._set_aside()
        # The prices that stay followed this θ, so a search from elsewhere would go astray.
        self._earlier_theta = self._step_state.theta * had_log
        self._step_state, self._earlier_refit = (), None
        self._last_refit = self._next_refit = self._opened = 0
        self._refusal_answers, self._refusal_round = 0, self.round
        self._rescale(self._scale.cap / self._scale.unit)

    def _next_phase(self) -> tuple[float, str]:
        self._check()
        if self._step_state:
            self._review_evidence()
        unfamiliar = self._step_state and self._step_state.numbers["unfamiliar"][0] >= FAMILIAR
        early = unfamiliar and self._answers >= EARLY_GROWTH * self._last_refit
        if early or self._answers >= self._next_refit:
            self._refit()
        if early and self._step_state:  # the last θ knew nothing of these buyers
            self._earlier_theta = self._step_state.theta
        if not self._step_state:
            return self._next_refit - self._answers, "explore"
        self._update_curves()
        if self._logs:
            _keep_auditing(self._step_state, self._answers - self._logged)
        return self._phase_length(), "ucb"

    def _phase_length(self) -> int:
        return max(self._age // PHASES, SHORTEST_PHASE)

    def _random_prices(self, draws: Array) -> Array:
        floor, cap = self._allowed()
        if self._search_from:
            shares = self._search_from * (cap / self._search_from) ** draws
        else:
            shares = floor + (min(cap, 1.0) - floor) * draws
        unit, lowest, highest = self._scale
        return np.clip(to_tick(shares) * unit, lowest, highest)

    def _dummy(self) -> PhasedPolicy:
        return RefitUCB(1000, 1, 1.0)

    def _refit(self) -> None:
        """Fit θ and the cells unless the opening must go on, and say when to do so next."""
        self._earlier_refit = self._last_refit if self._step_state else None
        self._last_refit = self._answers
        if self._step_state:
            self._earlier_theta = self._step_state.theta
        elif more := self._opening_left():
            self._next_refit = self._answers + more
            return
        self._rescale(offers.STEP * offers.highest_sale(self._rows()))
        self._fit(self._earlier_theta)
        self._schedule_refit()
        if self._logs and (rival := self._rival_theta()) is not None:
            self._fit(rival, allow_logit=False)  # the fit may be at fault, and not the log
            if self._rival_theta() is not None:
                self._start_afresh()
                self._refit()

    def _schedule_refit(self) -> None:
        """Offers made elsewhere must not put off learning from the policy's own."""
        n = self._answers
        known = min(n, max(self._age, n // LOGGED_PER_OWN, self._opening))
        growth = next(factor for least, factor in GROWTH.items() if known >= least)
        self._next_refit = n - known + int(known * growth)

    def _fit(
        self,
        theta: Array,
        keep_theta: bool = False,
        allow_logit: bool = True,
        end: int | None = None,
    ) -> None:
        """Rows from `end` on wait for the next refit."""
        rows, logged = self._rows()[:end], self._is_logged()[:end]
        sources = [rows[~logged], rows[logged]] if self._logs else [rows]
        unanswered = [[*x, self._share_of(q.price), np.nan] for q, x in self._open.values()]
        if unanswered:
            sources[OWN] = np.vstack([sources[OWN], unanswered])
        logit = allow_logit and self._logged > self._age
        state = fitting.fit_state(rows, theta, keep_theta, logit, sources)
        if self._step_state:
            state.bets[:] = self._step_state.bets
            state.numbers["audit_stake"] = self._step_state.numbers["audit_stake"]
        self._step_state, self._w = state, relative_prices(state.cells)
        self._design = choose_design(self._w, *state.cells.evidence())

    def _rival_theta(self) -> Array | None:
        """The bets miss a log that is right about the average buyer and wrong about features."""
        return fitting._rival_theta(self._step_state, self._rows()[~self._is_logged()])

    def _update_curves(self) -> None:
        cells = self._step_state.cells
        cells.smooth[:] = optimistic_curve(self._design, self._w, *cells.evidence())
        self._step_state.numbers[["floor", "cap"]] = self._allowed()
        update_safe_curve(self._step_state)

    def _opening_left(self) -> int:
        """How many more random prices the first fit needs. If few sell, seek the scale first."""
        log = self._rows()[self._opened :]
        floor, cap = self._allowed()
        sales = log[:, SOLD] @ (log[:, SHARE] > 0)  # giving it away shows nothing
        wanted = self._opening if sales else FIRST_QUOTES
        if len(log) < wanted and not self._search_from:
            return wanted - len(log)
        if sales < (SEARCH_SALES if self._search_from else FEW_SALES):
            deepest = cap * 2.0 ** -min(len(log) / 2, MAX_HALVINGS)
            start = max(offers.highest_sale(log) / 2 or deepest, floor)
            self._search_from = float(start / self._rescale(start))
            return self._phase_length()
        self._search_from = 0.0
        return 0

    def _rescale(self, share: float) -> float:
        """Take a working unit just above this share of the old one. Gives the ratio of the two."""
        unit, floor, cap = self._scale
        top = min(self.max_price, LARGEST)  # so that no ratio of two prices overflows
        self._scale = Scale(offers.working_unit(share * unit, top), floor, cap)
        ratio = self._scale.unit / unit
        self._rows()[:, SHARE] /= ratio
        self._aside[:, SHARE] /= ratio
        self._earlier_theta = self._earlier_theta / ratio
        return ratio

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {name: getattr(self, name) for name in LIMITS}

    def _state(self) -> dict[str, Any]:
        state: dict[str, Any] = {name: getattr(self, f"_{name}") for name in SAVED} | {
            "refits": [self._earlier_refit, self._last_refit],
            "last_refusal": [self._refusal_round, self._refusal_answers],
            "phase": [self._phase, self._phase_end, self._mode],
            "unit": self._scale.unit,
            **self._evidence_state(),
        }
        if self._step_state:
            state |= self._step_state._asdict() | {"w": self._w, "design": self._design}
            state["numbers"] = state["numbers"].view(float)
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        vars(self).update({f"_{name}": state[name] for name in SAVED if name in state})
        self._earlier_refit, self._last_refit = state["refits"]
        self._refusal_round, self._refusal_answers = state.get("last_refusal", (0, 0))
        self._phase, self._phase_end, self._mode = state["phase"]
        self._scale = self._scale._replace(unit=state.get("unit", self.max_price))
        self._restore_evidence(state)
        if "bets" in state:
            self._step_state = fitting.restore_state(state)
            self._w, self._design = state["w"], state["design"]
        elif "theta" in state and offers.highest_sale(self._log):
            self._migrate(state["theta"])
        else:
            self._mode = "explore"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_logs" not in state:
            elsewhere = state["_logged"], state["_logged_until"]
            self._restore_evidence({"answers": self._log, "elsewhere": elsewhere})
            if self._step_state:
                self._migrate(self._step_state.theta)

    def _migrate(self, theta: Array) -> None:
        """An earlier release laid out its cells otherwise. They follow from the log and θ."""
        self._step_state = ()
        self._fit(theta, keep_theta=True)
        self._update_curves()
        self._phase += 1
