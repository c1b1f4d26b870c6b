"""Programs that call RefitUCB's helpers. This file passes in release 4558373 too."""

import numpy as np
import pytest

import cmrup
from cmrup.policies.refit import cells, curve, features, fitting, offers, theta

MARKET = cmrup.paper_market("cliff")
UNIT = 3.5
ROWS = 3000


@pytest.fixture
def log():
    x, _, values = MARKET.sample(ROWS)
    shares = np.random.default_rng(1).random(ROWS)
    return np.column_stack([x, shares, shares * UNIT <= values])


@pytest.fixture
def fit(log):
    return theta.ThetaSearch(log).improve(np.zeros(5), np.zeros(ROWS, bool))


def test_a_search_starts_from_a_theta(log, fit):
    at_zero = theta.ThetaSearch(log).evaluate(log, np.zeros(5))
    assert fit.log_posterior > at_zero.log_posterior + theta.INERTIA


def test_a_better_unit_is_a_power_of_two_or_the_cap():
    log = np.array([[1, 0.01, 1], [1, 0.5, 0]])
    assert offers.better_unit(log, 0, 1) == 1 / 64
    assert offers.better_unit(log, 0.2, 0.9) == 0.9


def test_limits_leave_out_an_absurd_row(log, fit):
    log[7, 2] = 9999
    limits, usual = features.find_limits(log, fit.theta, 1.0)
    assert len(usual) == ROWS - 1 and 0 < limits[features.USUAL_HIGH, 2] < 9999
    no_rarity = np.zeros((0, 5))
    assert not features.look(limits, no_rarity, fit.theta, log[7, :5])[1]
    looked = features.look(limits, no_rarity, fit.theta, log[8, :5])
    assert looked == (pytest.approx(log[8, :5] @ fit.theta), True, 0)


def test_rarity_is_leverage_over_the_number_of_features(log):
    limits = features.no_limits(5)
    whiten, limits[features.MEAN], refusals = features.rarity_matrix(log, np.ones(ROWS))
    refused = log[log[:, -1] == 0]
    rarities = [features.look(limits, whiten, np.zeros(5), x)[2] for x in refused[:, :5]]
    assert refusals == len(refused) / 5
    assert np.mean(rarities) == pytest.approx(4 / 5)  # one feature is constant
    log[7, 2] = 50
    assert np.flatnonzero(features.are_rare(log, limits, whiten)).tolist() == [7]


def test_a_table_holds_every_offer_and_sale(log, fit):
    table = cells.make_table(fit, 0, 1)
    counts, sales = cells.evidence(table)
    assert len(table) == 9 and len(counts) == 2 * table.shape[1]
    assert counts.sum() == table[cells.OFFERS].sum() == ROWS
    assert sales.sum() == table[cells.SALES].sum() == log[:, -1].sum()


@pytest.mark.parametrize("first_release", [False, True])
def test_a_state_prices_and_learns(log, first_release):
    state, design, w = fitting.refit(log, np.zeros(5), 1, None, np.array([0.0, 1.0]), ROWS)
    if first_release:
        estimate, values, table, clock, winners, _, _ = state
        arrays = (estimate, values[:3], table, clock[:3], winners)
        state = fitting.step_state(dict(zip(fitting.STEP_FIELDS, arrays, strict=False)))
    _, _, table, clock, _, _, _ = state
    table[cells.SMOOTH] = curve.optimistic_curve(design, w, *cells.evidence(table))
    cells.refresh(state)

    contexts, u, values = MARKET.sample(500, 2)
    prices = []
    for x, value, draw in zip(
        contexts, values, np.random.default_rng(3).random(500), strict=True
    ):
        share, cell = cells.choose(state, x, draw)
        cells.learn(state, x, share, cell, share * UNIT <= value)
        prices.append(share * UNIT)
    assert clock[cells.ANSWERS] == table[cells.OFFERS].sum() == ROWS + 500
    assert MARKET.revenue(np.array(prices), u).mean() > 1.3  # random: 0.8; the oracle: 1.48
