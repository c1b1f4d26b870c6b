"""RefitUCB's evidence: which answers came from a log, which are set aside, and which are tested."""

from typing import Any

import numpy as np

from ...engine.base import NO_ARM, Notes, Quote
from ...engine.jit import Array, compiled
from ...engine.phased import FEATURES, SHARE, SOLD, PhasedPolicy, Scale
from .cells import _test_answer

_test = compiled(_test_answer)


class Evidence(PhasedPolicy):
    _scale: Scale  # its unit is the working unit, in which the log and the state give prices

    def _restore_evidence(self, state: dict[str, Any]) -> None:
        # Earlier releases kept only the number of rows from `learn`, and where they end.
        logged, end = state.get("elsewhere", (0, 0))
        self._logs = state.get("logs", [[end - logged, end]] if logged else [])
        # Its own answers are in use after round `_start`, and tested up to round `_tested`.
        self._start, self._tested, aside = state.get("test", (0, 0, 0))
        self._opened = state.get("opened", 0)  # the answers before its latest opening
        self._untested = {int(row[0]): row[1:] for row in state.get("untested", ())}
        self._aside, self._log = np.split(state["answers"], [aside])
        self._answers = len(self._log)

    def _evidence_state(self) -> dict[str, Any]:
        rows = self._rows()
        return {
            "logs": self._logs,
            "test": [self._start, self._tested, len(self._aside)],
            "opened": self._opened,
            "untested": np.array([[t, *row] for t, row in self._untested.items()]),
            "answers": np.vstack([self._aside, rows]) if len(self._aside) else rows,
        }

    def _rows(self) -> Array:
        return self._log[: self._answers]

    @property
    def _age(self) -> int:
        return self.round - self._start

    @property
    def _logged(self) -> int:
        return sum(end - start for start, end in self._logs)

    def _is_logged(self) -> Array:
        logged = np.zeros(self._answers, bool)
        for start, end in self._logs:
            logged[start:end] = True
        return logged

    def _allowed(self) -> tuple[float, float]:
        """The floor and the cap, in working units."""
        return self._share_of(self._scale.floor), self._share_of(self._scale.cap)

    def _set_aside(self) -> None:
        """Stop using the logs, or if there are none, all its own answers."""
        rejected = self._is_logged() == bool(self._logs)
        if not self._logs:
            self._start = self._tested = self.round
            self._untested = {}
        self._aside = np.vstack([self._aside, self._rows()[rejected]])
        self._log, self._logs = self._rows()[~rejected], []
        self._answers = len(self._log)

    def _choose(self, x: Array) -> tuple[float, int, str, int]:
        self._test_in_order()
        return super()._choose(x)

    def _learn(self, quote: Quote, x: Array, sold: bool) -> None:
        if quote.stage != self._phase:  # the cells may have moved: find its own by price
            quote = quote._replace(stage=self._phase, arm=NO_ARM)
        super()._learn(quote, x, sold)
        if quote.round > self._tested:
            self._untested[quote.round] = np.append(x, (quote.price, sold))

    def _play(self, contexts: Array, valuations: Array, trace: bool) -> tuple[Array, Notes]:
        self._test_in_order()
        if self._tested == self.round:
            prices, notes = super()._play(contexts, valuations, trace)
            self._tested += len(prices)
            return prices, notes
        # The test awaits earlier quotes, so this answer must wait its turn.
        price, stage, mode, arm = self._choose(contexts[0])
        quote = Quote(price, self.round + 1, stage, mode, arm, self._issuer)
        self._learn(quote, contexts[0], bool(price <= valuations[0]))
        notes = {"stage": np.array([stage]), "mode": np.array([mode])} if trace else {}
        return np.array([price]), notes

    def _test_in_order(self) -> None:
        """Test answers in the order of their quotes, since sales tend to be reported first."""
        while self._untested:
            due = self._tested + 1
            if due in self._open:
                if self.round - due < self._delay:
                    return
                quote, x = self._open[due]  # overdue: the test goes on, and assumes the worst
                self._test(x, self._share_of(quote.price), np.nan)
            elif (row := self._untested.pop(due, None)) is not None:
                self._test(row[FEATURES], self._share_of(row[SHARE]), row[SOLD])
            self._tested = due

    def _test(self, x: Array, share: float, sold: float) -> None:
        if self._step_state and _test(self._step_state, x, share, sold):
            self._phase_end = self.round
