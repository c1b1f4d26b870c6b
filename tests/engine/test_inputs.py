import dataclasses
import io
import sqlite3
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import CLIFF, KNOWN, assert_refused, by_hand, every_policy, quiet
from scipy import sparse

import cmrup

XS, _, YS = CLIFF.sample(3000)
FRAME = pd.DataFrame(XS, columns=list("abcde"), index=range(100, 3100))


def pl():
    """A reader's environment lacks this library and the next, so their cases skip there."""
    return pytest.importorskip("polars")


def pa():
    return pytest.importorskip("pyarrow")


def prices(contexts, policy=None):
    return cmrup.replay(
        policy or cmrup.CMRUP(3000, **KNOWN), contexts, YS[: np.shape(contexts)[0]]
    ).prices


@quiet
@every_policy
def test_columns_are_matched_by_name(make):
    policy, shuffled = make(3000), FRAME[list("edcba")]
    forms = [FRAME.iloc[0], shuffled.iloc[1], shuffled.iloc[[2]], shuffled.iloc[3].to_dict()]
    forms += [next(shuffled[4:].itertuples(index=False)), XS[5].tolist()]
    start = by_hand(policy, forms, YS[:6])
    rest = cmrup.replay(policy, shuffled[6:], YS[6:]).prices
    assert (np.append(start, rest) == prices(XS, make(3000))).all()


@quiet
@pytest.mark.parametrize(
    "kind", [int, bool, np.float32, np.uint8, "Int64", "boolean", "category"]
)
def test_any_number_type_gives_its_float64_result(kind):
    frame = (FRAME if kind is np.float32 else FRAME.round()).astype(kind)
    expected = prices(frame.to_numpy(float))
    assert (prices(frame) == expected).all()
    rows = [frame.iloc[t] for t in range(250)]  # past Stage 1
    assert (by_hand(cmrup.CMRUP(3000, **KNOWN), rows, YS[:250]) == expected[:250]).all()


def from_database(frame, rows=None):
    database = sqlite3.connect(":memory:")
    frame.to_sql("t", database, index=False)
    database.row_factory = rows
    return database.execute("select * from t")


TABLES = {
    "polars": lambda f: pl().DataFrame(f.to_dict("list")),
    "Arrow": lambda f: pa().table(f.to_dict("list")),
    "Arrow batch": lambda f: pa().record_batch(f.to_dict("list")),
    "cursor": from_database,
    "database rows": lambda f: from_database(f, sqlite3.Row).fetchall(),
    "dicts": lambda f: f.to_dict("records"),
    "dicts in any order": lambda f: [
        dict(list(row.items())[:: (-1) ** i]) for i, row in enumerate(f.to_dict("records"))
    ],
    "dict of columns": lambda f: f.to_dict("list"),
    "named tuples": lambda f: f.itertuples(index=False),
    "dataclasses": lambda f: [
        kind(*row)
        for kind in [dataclasses.make_dataclass("Row", list(f))]
        for row in f.to_numpy()
    ],
    "pandas rows": lambda f: [row for _, row in f.iterrows()],
    "structured array": lambda f: f.to_records(index=False),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_any_table_with_names_is_matched_by_name(convert):
    policy, shuffled = cmrup.CMRUP(3000, **KNOWN), FRAME[list("edcba")]
    start = by_hand(policy, [convert(FRAME[:1]), convert(shuffled[1:2])], YS[:2])
    rest = cmrup.replay(policy, convert(shuffled[2:600]), YS[2:600]).prices
    assert policy.columns == tuple("abcde")
    assert (np.append(start, rest) == prices(XS[:600])).all()
    bad = shuffled[:9].assign(c=[0.5] * 7 + [np.nan, 0.5])
    assert_refused(
        policy, lambda: cmrup.replay(policy, convert(bad), YS[:9]), "'c', row 7: missing"
    )


def test_single_rows_and_theta_are_matched_by_name():
    shuffled = FRAME[list("edcba")][:1]
    theta = dict(zip("abcde", [2, 0.1, 0.2, 0.3, 0.4], strict=True))
    rows = [
        from_database(shuffled, sqlite3.Row).fetchone(),
        shuffled.to_records(index=False)[0],
    ]
    rows += [XS[0], XS[:1], sparse.csr_array(XS[:1]), [Decimal(v) for v in XS[0]]]
    assert len({cmrup.CMRUP(99, **KNOWN, theta=theta).quote(x).price for x in rows}) == 1


@pytest.mark.parametrize(
    ("contexts", "match"),
    [
        (
            [{"a": 1, "b": 2}, {"a": 1, "c": 2}],
            "row 1: lacks column 'b' and has extra column 'c'",
        ),
        ([{"a": 1, "b": 2}, [1, 2]], "row 1: has no column names"),
        ({"a": [1, 1], "b": [2]}, "differ in length"),
        (lambda: pa().table([[1, 1], [2, 2]], names=["a", "a"]), "more than one column named"),
        (
            lambda: pl().DataFrame({"a": [1, 1], "b": ["x", "y"]}),
            "column 'b', row 0: 'x' is text",
        ),
        (
            lambda: pa().table({"a": [1, 1], "b": np.array([1, 2], "M8[ns]")}),
            "column 'b', row 0: .*text",
        ),
        (lambda: pl().LazyFrame({"a": [1, 1], "b": [2, 2]}), "lazy frame"),
        (sparse.csr_array((2, 10**9)), "sparse with shape"),
    ],
)
def test_a_bad_table_is_named(contexts, match):
    policy = cmrup.CMRUP(9, 2, 9, 1)
    contexts = contexts() if callable(contexts) else contexts
    assert_refused(policy, lambda: cmrup.replay(policy, contexts, [2, 3]), match)


def test_sparse_rows_decimal_settings_and_generators_are_taken():
    policy = cmrup.CMRUP(
        Decimal(3000), 5, Decimal("3.5"), Decimal(1), seed=np.random.default_rng(0)
    )
    assert (prices(sparse.csr_matrix(XS), policy) == prices(XS)).all()
    rng = np.random.Generator(np.random.MT19937(0))
    assert len({cmrup.RefitUCB(9, 1, 9, rng).quote([1]).price for _ in range(2)}) == 2


@pytest.mark.parametrize(
    "make", [lambda d: cmrup.CMRUP(9, d, 1, 1), lambda d: cmrup.RefitUCB(9, d, 1)]
)
def test_dim_has_a_limit(make):
    assert make(2000).quote(np.ones(2000)).round == 1
    with pytest.raises(ValueError, match="dim must be at most 2,000"):
        make(10**9)


@pytest.mark.parametrize("answers", [YS > 2, (YS > 2) * 1.0, np.ones(3000, bool)])
def test_answers_given_as_valuations_point_to_learn(answers):
    policy = cmrup.RefitUCB(3000, 5, 3.5)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(cmrup.PricingWarning, match="learn"),
    ):
        cmrup.replay(policy, XS, answers)
    assert policy.round == 0


def test_mixed_columns_and_decimals_are_numbers():
    frame = FRAME.assign(a=True, b=FRAME.b.map(Decimal))
    assert (prices(frame) == prices(XS)).all()


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("1,5", "text"), ("$4", "text"), ("yes", "text"), (None, "missing"), (pd.NA, "missing"),
     (np.nan, "missing"), (np.inf, "infinite"), (1j, "not a real"), (pd.Timestamp(0), "not a real")],
)  # fmt: skip
def test_a_bad_cell_is_named_by_column_and_row(cell, cause):
    frame, policy = FRAME.astype(object), cmrup.CMRUP(3000, **KNOWN)
    frame.loc[107, "c"] = cell
    for action in (lambda: prices(frame, policy), lambda: policy.quote(frame.loc[107])):
        assert_refused(policy, action, f"column 'c', row 107: .*{cause}")


def test_the_cell_that_made_a_column_text_is_the_one_named():
    frame = pd.read_csv(io.StringIO('one,size\n1,2.5\n1,3.5\n1,"4,5"\n'))
    with pytest.raises(ValueError, match="column 'size', row 2: '4,5' is text"):
        cmrup.replay(cmrup.CMRUP(3, 2, 9, 1), frame, [1, 2, 3])


@pytest.mark.parametrize(
    ("x", "match"),
    [
        (FRAME.drop(columns="b").iloc[1], "row 101: lacks column 'b'"),
        (FRAME.assign(z=1).iloc[1], "row 101: has extra column 'z'"),
        (FRAME[list("aacde")].iloc[1], "more than one column named"),
        (FRAME[:2], "shape"),
        (XS[0, :4], "4 columns where dim is 5"),
        (np.array([1, np.nan, 0, 0, 0]), "column 'b', round 2: missing"),
        (np.ma.masked_equal([1, 2, 0, 0, 0], 2), "column 'b', round 2: missing"),
        ([1, "2", 0, 0, 0], "column 'b', round 2: '2' is text"),
        ([1, [2, 3], 0, 0, 0], "shape"),
        (3.0, "shape"),
        (None, "shape"),
    ],
)
def test_a_bad_context_leaves_the_policy_alone(x, match):
    policy = cmrup.CMRUP(100, **KNOWN)
    policy.quote(FRAME.iloc[0])
    assert_refused(policy, lambda: policy.quote(x), match)


def test_bad_valuations_leave_the_policy_alone():
    policy, values = cmrup.CMRUP(3000, **KNOWN), pd.Series(YS, FRAME.index, name="price")
    for bad, match in [
        (values[:-1], "valuations must have shape"),
        (values[::-1], "different row labels"),
        (values.mask(values.index == 3099), "column 'price', row 3099: missing"),
    ]:
        assert_refused(policy, lambda bad=bad: cmrup.replay(policy, FRAME, bad), match)


@pytest.mark.parametrize("kind", [cmrup.CMRUP, cmrup.RefitUCB])
def test_features_on_very_different_scales(kind):
    known = KNOWN if kind is cmrup.CMRUP else {"dim": 5, "max_price": 3.5}
    scaled = XS * [1, 1e-9, 1e9, 1e4, 1e6] + [0, 0, 0, 0, 1.7e9]
    np.testing.assert_allclose(
        prices(scaled, kind(3000, **known)), prices(XS, kind(3000, **known)), atol=1e-5
    )


@pytest.mark.parametrize(
    ("contexts", "change", "message"),
    [
        (FRAME, {}, None),
        (FRAME.assign(a=FRAME.b.round(), b=1 - FRAME.b.round()), {}, None),
        (FRAME.assign(a=FRAME.b**2), {}, "no intercept.*column of ones"),
        (FRAME.assign(e=1e6 * FRAME.b), {}, r"collinear.*\['b', 'e'\].*Drop"),
        (FRAME, {"max_price": 2}, "still accept.*Raise max_price"),
        (FRAME, {"delta": 1}, "single point.*smaller delta"),
    ],
)
def test_stage_1_warns_once_with_a_remedy(contexts, change, message):
    for drive in (cmrup.replay, lambda p, xs, ys: by_hand(p, xs.to_dict("records"), ys)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            drive(cmrup.CMRUP(3000, **KNOWN | change), contexts, YS)
        assert len(caught) == bool(message)
        if message:
            with pytest.warns(cmrup.PricingWarning, match=message):
                warnings.warn(caught[0].message, stacklevel=1)
