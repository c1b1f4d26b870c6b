"""Let a policy meet buyers: drawn from a market, or replayed from a table."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Protocol, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from .engine.args import _MOST_ROUNDS, Seed, number, whole
from .engine.base import Notes, Policy, PricingWarning
from .engine.inputs import Names, context_rows, reordering, require_same_rows, vector
from .engine.jit import Array
from .engine.tables import TableLike
from .markets.market import CHUNK, ROUNDING, Market

QUOTE_FIELDS = ("stage", "mode", "selected", "played")  # traced from any quote that has them
ANSWERS = (
    "valuations look like yes/no answers: each is 0 or 1. replay needs the most that each "
    "buyer would pay. For a log of offers, use RefitUCB.learn(contexts, prices, sold)."
)
_METHODS = ("quote", "observe")
_WEIGHTS = np.linspace(1, 2, CHUNK)  # so that a checksum depends on the buyers' order
_ABOVE_LIMIT = (
    "The policy priced above the market's max_price: it posted {price:g}, and the oracle may post "
    "at most {limit:g}. If buyers pay more, regret is understated and can be negative. Give "
    "both the same max_price."
)


class _Priced(Protocol):
    @property
    def price(self) -> SupportsFloat: ...


class PolicyLike(Protocol):
    """Any object with these two methods is a policy. It needs no base class."""

    def quote(self, x: Array, /) -> SupportsFloat | _Priced:
        """The price for context x, or an object that has it as `price`."""

    def observe(self, quote: Any, sold: bool, /) -> object:
        """Learn whether the offer sold. `quote` is what `quote` returned."""


@dataclass(frozen=True, eq=False)
class Run:
    """What happened in `simulate` or `replay`.

    A trace holds one array for each of `price`, `sold`, `valuation` and `context`.
    `simulate` adds `u`, `demand` (the chance of the sale), `oracle` (V*) and `regret`.
    Policies add `stage` and `mode`. CMRUP also adds `u_hat`, `selected` (j_t) with its
    `score` and `radius`, and `played` (a_t) with its `count_after`, `mean_after` and
    `radius_after`; in Stage 1 these are NaN, or −1 for an index. `PlainCMRUP` adds
    `stage`, `mode`, `selected` and `played`.
    """

    rounds: int  #: the number of buyers
    revenue: float  #: the sum of the prices paid
    regret: float | None  #: the final pseudo-regret; None after `replay`, which has no oracle
    prices: Array | None = field(repr=False)  #: None after `simulate` without a trace
    sold: Array | None = field(repr=False)  #: whether each of those prices sold
    trace: SimpleNamespace | Any = field(repr=False)  #: None unless asked for
    columns: Names = field(default=None, repr=False)  #: the feature names, after `replay`
    first_round: int = field(default=1, repr=False)  #: by the policy's own count
    _checksum: float = field(default=np.nan, repr=False)  # of the buyers, and of their oracle

    def to_table(self) -> dict[str, Array]:
        """One column for each recorded quantity, ready for `pandas.DataFrame`."""
        if self.prices is None or self.sold is None:
            raise ValueError("this run kept no rounds; call simulate with trace=True")
        table = {
            "round": np.arange(self.rounds) + self.first_round,
            "price": self.prices,
            "sold": self.sold,
            "revenue": self.prices * self.sold,
        }
        if self.trace:
            table.update(vars(self.trace))
            for i, values in enumerate(table.pop("context").T):
                table[f"x_{self.columns[i] if self.columns else i}"] = values
        return table


def simulate(
    policy: PolicyLike,
    market: Market,
    seed: Seed = 0,
    *,
    trace: bool = False,
    rounds: int | None = None,
) -> Run:
    """Run a fresh policy on a market for its horizon, or for `rounds`.

    Any object with `quote` and `observe` will do. The seed fixes the buyers, whatever the
    policy. Without a trace, `simulate` itself keeps nothing for each round. Columns are matched
    by name if both the market and the policy have names; a trace keeps the market's order.
    """
    _require_interface(policy)
    _require_market(market)
    name = "horizon" if rounds is None else "rounds"
    if (rounds := getattr(policy, "horizon", None) if rounds is None else rounds) is None:
        raise ValueError("rounds must be given, because the policy has no horizon")
    rounds = whole(name, rounds, most=_MOST_ROUNDS)
    places = _prepare(policy, market, rounds) if isinstance(policy, Policy) else None
    revenue = regret = highest = checksum = 0.0
    chunks = []
    for contexts, u, valuations in market.buyers(rounds, seed):
        rows = contexts.take(places, axis=1) if places else contexts
        notes = _play(policy, rows, valuations, trace)
        highest = max(highest, notes["price"].max())
        demand = market.noise.demand(notes["price"], u)
        _, oracle = market.noise.oracle(u, market.max_price)
        loss = oracle - notes["price"] * demand
        revenue += _paid(notes)
        regret += float(loss.sum())
        checksum += float(np.einsum("i,i", valuations + oracle, _WEIGHTS[: len(u)]))
        if trace:
            notes.update(context=contexts, u=u, demand=demand, oracle=oracle, regret=loss)
            chunks.append(notes)
    if highest > market.max_price * (1 + ROUNDING):
        message = _ABOVE_LIMIT.format(price=highest, limit=market.max_price)
        warnings.warn(message, PricingWarning, stacklevel=2)
    if isinstance(policy, Policy):
        policy._flush_warnings()
    if not trace:
        return Run(rounds, revenue, regret, None, None, None, _checksum=checksum)
    kept = SimpleNamespace(**_join(chunks))
    return Run(rounds, revenue, regret, kept.price, kept.sold, kept, _checksum=checksum)


def replay(
    policy: PolicyLike, contexts: TableLike, valuations: ArrayLike, *, trace: bool = False
) -> Run:
    """Offer each row a price, which sells if it is at most that row's valuation.

    The policy carries on from where it is, so a table can be replayed in parts. All rows are
    checked before the first is played.
    """
    _require_interface(policy)
    ours = policy if isinstance(policy, Policy) else None
    with ours._lock if ours is not None else nullcontext():
        spent, dim, known = (
            (0, None, None) if ours is None else (ours.round, ours.dim, ours.columns)
        )
        rows, columns = context_rows(contexts, dim, known)
        values = vector("valuations", valuations, len(rows))
        require_same_rows(contexts=contexts, valuations=valuations)
        if _are_answers(values, valuations):
            warnings.warn(ANSWERS, PricingWarning, stacklevel=2)
        if ours is not None:
            ours._require_rounds(len(rows))
            ours._check_overrides()
            ours.columns = columns
        notes = _play(policy, rows, values, trace)
        if ours is not None:
            ours._flush_warnings()
    kept = SimpleNamespace(**notes) if trace else None
    return Run(
        rounds=len(rows),
        revenue=_paid(notes),
        regret=None,
        prices=notes["price"],
        sold=notes["sold"],
        trace=kept,
        columns=columns,
        first_round=spent + 1,
    )


def _prepare(policy: Policy, market: Market, rounds: int) -> list[int] | None:
    """Check that the policy can run here. Gives the place of each of its columns, if they differ."""
    policy._require_whole()
    if policy.round:
        raise ValueError(f"policy must be fresh, but it has made {policy.round:,} quotes")
    if policy.dim != market.dim:
        raise ValueError(f"policy has dim {policy.dim}, but the market has {market.dim}")
    policy._require_rounds(rounds)
    policy._check_overrides()
    places = reordering("market", market.columns, policy.columns, "the policy")
    policy.columns = policy.columns or market.columns
    return places


def _are_answers(values: Array, given: Any) -> bool:
    """Whether these valuations look like a column of `sold`."""
    if values[0] not in (0, 1) or not np.isin(values, (0, 1)).all():
        return False
    return bool(values.min() < values.max()) or np.asarray(given).dtype == bool


def _require_interface(policy: object) -> None:
    if isinstance(policy, type) or not all(hasattr(policy, name) for name in _METHODS):
        raise ValueError(f"policy must be an object with quote and observe, got {policy!r}")


def _require_market(market: object) -> None:
    if not isinstance(market, Market):
        raise ValueError(f"market must be a Market, got {market!r}")


def _play(policy: Any, contexts: Array, valuations: Array, trace: bool) -> Notes:
    play = _play_compiled if _has_batch_loop(policy) else _play_one_by_one
    notes = play(policy, contexts, valuations, trace)
    notes["sold"] = notes["price"] <= valuations
    if trace:
        notes.update(valuation=valuations.copy(), context=contexts.copy())
    return notes


def _has_batch_loop(policy: PolicyLike) -> bool:
    """A subclass with its own quote or observe must have them called."""
    methods = (getattr(getattr(policy, name), "__func__", None) for name in _METHODS)
    return isinstance(policy, Policy) and tuple(methods) == (Policy.quote, Policy.observe)


def _play_compiled(policy: Policy, contexts: Array, valuations: Array, trace: bool) -> Notes:
    """Play the rows a phase at a time."""
    parts = []
    with policy._updating():
        start = policy.round
        try:
            while (done := policy.round - start) < len(contexts):
                prices, notes = policy._play(contexts[done:], valuations[done:], trace)
                parts.append({"price": prices, **notes})
                policy.round += len(prices)
        finally:  # after Ctrl-C any of the rows may have been learned from, so all count as spent
            policy.round = start + len(contexts)
    return _join(parts)


def _play_one_by_one(
    policy: PolicyLike, contexts: Array, valuations: Array, trace: bool
) -> Notes:
    prices = np.empty(len(contexts))
    quotes = []
    for t, x in enumerate(contexts):
        quote = policy.quote(x.copy())
        prices[t] = number("quote.price", getattr(quote, "price", quote))
        policy.observe(quote, bool(prices[t] <= valuations[t]))
        if trace:
            quotes.append(quote)
    traced = [name for name in QUOTE_FIELDS if trace and all(hasattr(q, name) for q in quotes)]
    return {"price": prices} | {
        name: np.array([getattr(quote, name) for quote in quotes]) for name in traced
    }


def _paid(notes: Notes) -> float:
    return float(np.einsum("i,i", notes["price"], notes["sold"]))


def _join(parts: list[Notes]) -> Notes:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
