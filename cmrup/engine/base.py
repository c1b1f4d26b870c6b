"""What every policy shares: checked input, and a ledger of quotes that await an answer."""

import os
import threading
import uuid
from abc import ABC, abstractmethod
from decimal import Decimal
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..delta import _RULES
from . import document
from ._upkeep import PricingWarning, _Upkeep  # noqa: F401  (released here)
from .args import Seed, feature_count, positive, stream
from .inputs import Names, context_row
from .jit import Array
from .old_names import warning_key
from .settings import guard_arguments, refusal, setting
from .tables import TableLike

_LAYOUT = 1  # of a pickle's attributes: raise it when a savable policy changes them
_COMPILED: set[type] = set()  # machine code belongs to the process, not to one policy
Notes = dict[str, Array]
NO_ARM = -1  # a quote's `arm` when its answer counts at no index


class Quote(NamedTuple):
    """A posted price. Hand it back to `observe` or `cancel`, or just its `round`."""

    price: float  #: between 0 and max_price
    round: int  #: counted from 1
    stage: int  #: CMRUP's stage, 1 to 3; other policies count their own phases
    mode: str  #: why this price was chosen, such as "explore", "direct" or "redirect"
    arm: int  #: the grid index that the answer will be counted at, or −1 for none
    issuer: str  #: a token that tells this policy's quotes from any other's

    def __repr__(self) -> str:
        return (
            f"Quote(price={self.price:.6g}, round={self.round}, stage={self.stage}, "
            f"mode={self.mode!r})"
        )


class DemandCurve(NamedTuple):
    """Sale rates with their bounds, by the offset of the price from the predicted value."""

    offset: Array  #: the price less ⟨x, policy.theta⟩, increasing
    rate: Array  #: NaN where nothing has been observed
    lower: Array  #: the lower confidence bound
    upper: Array  #: the upper confidence bound
    offers: Array  #: the number of answers behind each rate


@guard_arguments()
class Policy(_Upkeep, ABC):
    """The interface of the package's policies. Threads can share one; `dim` is at most 2,000."""

    horizon: int | None = setting()  #: T, the most quotes that it will make, if limited
    dim: int = setting()  #: d, the length of a context
    max_price: float = setting()  #: B, above which it posts no price

    _saved_as = ""  # the name in its saved file; a subclass does not inherit the format
    _fewest_features = 1

    def __init__(self, horizon: int | None, dim: int, max_price: float, seed: Seed) -> None:
        super().__init__()
        self._set(
            horizon=horizon,
            dim=feature_count("dim", dim, self._fewest_features),
            max_price=positive("max_price", max_price),
        )
        self.round: int = 0  #: quotes made so far
        self.columns: Names = None  #: feature names, from the first context that had them
        self._rng = stream(seed, "policy")
        self._issuer = uuid.uuid4().hex
        self._open: dict[int, tuple[Quote, Array]] = {}  # by round, each with its context
        self._delay = 0  # the most rounds that an answer has taken

    def quote(self, x: TableLike) -> Quote:
        """Price one context: a list, an array, a dict, a database row or a one-row table."""
        with self._lock:
            self._require_rounds(1)
            row, self.columns = context_row(x, self.dim, self.columns, self.round + 1)
            if len(self.__dict__) + len(type(self).__dict__) != self._names_checked:
                self._check_overrides()
            if type(self) not in _COMPILED:
                _COMPILED.add(type(self))  # first, since a dummy of this class may quote
                self._compile()
            self._half_updated = True
            price, stage, mode, arm = self._choose(row)
            self.round += 1
            quote = Quote(price, self.round, stage, mode, arm, self._issuer)
            self._open[self.round] = quote, row
            self._half_updated = False
            if self._pending_warnings:
                self._flush_warnings()
            return quote

    def observe(self, quote: Quote | int, sold: bool) -> None:
        """Report whether an open quote sold. Pass the quote or its round, in any order."""
        is_bool = type(sold) is bool or type(sold) is np.bool_
        if not (is_bool or (isinstance(sold, Real | Decimal) and sold in (0, 1))):
            raise ValueError(f"sold must be True or False (or 1 or 0), got {sold!r}")
        with self._lock:
            quote, x = self._find_open(quote)
            self._half_updated = True
            del self._open[quote.round]
            if self.round - quote.round > self._delay:
                self._delay = self.round - quote.round
            self._learn(quote, x, bool(sold))
            self._half_updated = False
            if self._pending_warnings:
                self._flush_warnings()

    def cancel(self, quote: Quote | int) -> None:
        """Withdraw an open quote. It teaches nothing, and its round stays spent."""
        with self._lock:
            quote, _ = self._find_open(quote)
            with self._updating():
                del self._open[quote.round]
                self._forget(quote)

    @property
    def open_quotes(self) -> list[Quote]:
        """The quotes that await an answer, oldest first."""
        with self._lock:
            return [quote for quote, _ in self._open.values()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as JSON for `cmrup.load`. A draft must load before it replaces `path`."""
        if not vars(type(self)).get("_saved_as"):
            raise ValueError(f"{type(self).__name__} has no saved format; pickle it instead")
        with self._lock:
            self._require_whole()
            document.write(self._body(), path, check=self._load_draft)

    # What each policy supplies.

    @abstractmethod
    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        """The price, stage, mode and arm of the next quote."""

    @abstractmethod
    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        """Take in the answer to a quote for context x."""

    def _compile(self) -> None:
        """Run all the compiled code that single rounds need, so that no later quote waits."""

    def _forget(self, quote: Quote) -> None:
        """Undo what a cancelled quote set aside. Most policies have nothing to undo."""

    @abstractmethod
    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        """Quote and observe the leading rows in compiled code, up to the end of a phase."""

    def _settings(self) -> dict[str, Any]:
        """The constructor's arguments, the seed aside."""
        return {"horizon": self.horizon, "dim": self.dim, "max_price": self.max_price}

    def _state(self) -> dict[str, Any]:
        """What was learned, for the saved file. Its keys are part of the format."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        """Take up what `_state` gave."""
        raise NotImplementedError

    def _changed(self, name: str, value: Any) -> Any:
        """The checked value for a `setting` that someone assigns to, if it can be obeyed."""
        raise refusal(self, name)

    def _shown(self) -> dict[str, Any]:
        """What `repr` shows."""
        return {**Policy._settings(self), "round": self.round}

    def _set(self, **settings: Any) -> None:
        """The policy's own way to assign to a `setting`."""
        vars(self).update(settings)

    # The ledger.

    def _require_rounds(self, rounds: int) -> None:
        """Refuse unless the policy can make this many more quotes."""
        self._require_whole()
        if self.horizon is not None and self.round + rounds > self.horizon:
            raise ValueError(
                f"past the horizon: {rounds:,} more asked for, but {self.round:,} of "
                f"{self.horizon:,} rounds are spent; use a longer horizon, or cmrup.Doubling"
            )

    def _find_open(self, quote: Quote | int) -> tuple[Quote, Array]:
        """An open quote with its context, or an error that says why there is none."""
        self._require_whole()
        if isinstance(quote, Quote):
            number = quote.round
        elif isinstance(quote, Integral) and not isinstance(quote, bool):
            number = int(quote)
        else:
            raise ValueError(f"quote must be a Quote, or its round as an int, got {quote!r}")
        entry = self._open.get(number)
        if entry and (not isinstance(quote, Quote) or quote == entry[0]):
            return entry
        if isinstance(quote, Quote) and quote.issuer != self._issuer:
            cause = "is from another policy, or was already answered before a save or copy"
        elif isinstance(quote, Quote) or 0 < number <= self.round:
            cause = "was altered" if entry else "was already answered or cancelled"
        else:
            cause = "has not been made"
        raise ValueError(f"the quote of round {number} {cause}")

    # The ledger in a saved file, and in a pickle.

    def _body(self) -> dict[str, Any]:
        """The saved file's content. The keys are the format's, and never change."""
        random = self._rng.bit_generator.state["state"]
        return {
            "kind": self._saved_as,
            "settings": self._settings(),
            "round": self.round,
            "columns": self.columns,
            # As text, because many JSON tools round 128-bit integers.
            "random": {name: str(value) for name, value in random.items()},
            "open_quotes": [{**quote._asdict(), "x": x} for quote, x in self._open.values()],
            "warned": self._warned,
            "delay": self._delay,
            "state": self._state(),
        }

    @classmethod
    def _from_body(cls, body: dict[str, Any]) -> Self:
        """The policy whose `_body` this was."""
        policy = cls(**body["settings"])
        policy._restore(body["state"])
        policy.round = body["round"]
        policy.columns = body["columns"] and tuple(body["columns"])
        policy._delay = body.get("delay", 0)
        policy._warned = [warning_key(warned) for warned in body["warned"]]
        policy._pending_warnings = []
        random = {name: int(value) for name, value in body["random"].items()}
        policy._rng.bit_generator.state = {**policy._rng.bit_generator.state, "state": random}
        for fields in body["open_quotes"]:
            x = fields.pop("x")
            policy._open[fields["round"]] = Quote(**fields), x
        return policy

    def _load_draft(self, draft: Path) -> None:
        """Do to a new file all that `cmrup.load` will."""
        try:
            self._from_body(document.decode(document.read(draft), _RULES))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"nothing was saved: it would not load: {error!r}") from error

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            self._require_whole()
            kept = {k: v for k, v in vars(self).items() if k not in ("_lock", "_names_checked")}
        return {**kept, "_layout": _LAYOUT, "_version": import_module("cmrup").__version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A policy with no saved format has only its pickles, so it must keep its attributes.
        if self._saved_as and state.get("_layout") != _LAYOUT:
            raise ValueError(
                f"this {type(self).__name__} was pickled by another version of cmrup, "
                f"{state.get('_version', '0.1.0')}. Unpickle it where it was made, call "
                "policy.save(path), and open the file with cmrup.load"
            )
        self._delay = 0  # the oldest pickles have none
        vars(self).update(state, _half_updated=False, _lock=threading.RLock())
        # A copy answers the quotes it inherited, but its new ones are its own.
        self._issuer = uuid.uuid4().hex

    def __repr__(self) -> str:
        with self._lock:
            settings = ", ".join(f"{key}={value!r}" for key, value in self._shown().items())
            mark = ", interrupted" if self._half_updated else ""
        return f"<{type(self).__name__} {settings}, open_quotes={len(self._open)}{mark}>"
