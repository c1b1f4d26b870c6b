"""From a table of offers to a price and its earnings, and the chapter on a reader's own file."""

import re
import warnings

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from earnings import Kind, chance, simulate
from notebooks import ROOT, tags
from scipy.special import ndtr

from cmrup_book import offers

ROWS = 3000


def best_price(value, deviation):
    prices = np.linspace(0, 2 * value, 4001)
    return prices[np.argmax(prices * ndtr((value - prices) / deviation))]


@pytest.fixture(autouse=True)
def few_refits(monkeypatch):
    """They set only the range around the best price, which is far from any test's limit."""
    monkeypatch.setattr(offers._log, "_REFITS", 8)


@pytest.fixture
def table():
    """Valuations are 100 + 10·size, and 20 more in the south, with normal noise of 12."""
    rng = np.random.default_rng(0)
    size = rng.integers(0, 5, ROWS)
    region = rng.choice(["North", "north", "South"], ROWS)
    price = rng.uniform(60, 170, ROWS).round(2)
    sold = price <= 100 + 10 * size + 20 * (region == "South") + rng.normal(0, 12, ROWS)
    return pd.DataFrame({"size": size, "region": region, "price": price, "sold": sold})


def test_the_best_price_follows_the_customer(table):
    log = offers.Log(table, "Price", "SOLD")
    assert list(log.contexts) == ["size", "region = south"]
    for customer, value in ({"size": 0}, 100), ({"Region": "SOUTH", "size": 4}, 160):
        advice = log.advise(customer)
        assert advice.located
        assert advice.best == pytest.approx(best_price(value, 12), rel=0.05)
    for customer, message in [
        ({"colour": 1}, "no column 'colour'.*size"),
        ({"region": "East"}, "'region'.*east.*north"),
        ({"size": 40}, "nobody.*size"),
        ({"size": "big"}, "'size'"),
    ]:
        with pytest.raises(ValueError, match=message):
            log.advise(customer)


def test_each_column_is_used_for_what_it_is(table):
    rng, sold = np.random.default_rng(1), table.sold
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 90, ROWS), "D")
    columns = {
        "paid": (table.price * sold, "answer away"),
        "stars": (table["size"].where(sold & (rng.random(ROWS) < 0.3)), "answer away"),
        "status": (
            np.where(sold, rng.choice([*"ab"], ROWS), rng.choice([*"cd"], ROWS)),
            "away",
        ),
        "Beleg": (rng.permutation(ROWS) + 5000, "identifier$"),
        "customerID": (rng.integers(0, 400, ROWS), "identifier.*together"),
        "email": ([f"{n}@example.org" for n in range(ROWS)], "identifier$"),
        "store_id": (rng.integers(1, 4, ROWS), "category"),
        "currency": ("EUR", "never varies"),
        "empty": (np.nan, "never varies"),
        "age": (np.where(rng.random(ROWS) < 0.1, np.nan, rng.normal(40, 9, ROWS)), "blanks"),
        "member": (pd.array(rng.choice([True, False, None], ROWS), "boolean"), "blanks"),
        "channel": (rng.choice(["web", "shop", None], ROWS), "category"),
        "Datum": (days.strftime("%d.%m.%Y"), "a date"),
        "stamp": (days.strftime("%Y-%m-%dT%H:%M:%S+01:00"), "a date"),
        "short": (days.strftime("%m/%d/%y %I:%M %p"), "a date"),
        "named": (days.strftime("%b %d, %Y"), "a date"),
        "month": (rng.choice(["May", "June"], ROWS), "category"),
        "day": (rng.choice(["01/02/2024", "03/04/2024"], ROWS), "day and month"),
    }
    wide = table.assign(**{name: cells for name, (cells, _) in columns.items()})
    log = offers.Log(wide, "price", "sold")
    for name, (_, note) in columns.items():
        assert re.search(note, log.notes[name]), name
    assert np.isfinite(log.contexts).all(axis=None)
    assert log.context({"Datum": "2030-01-05"})[
        ["Datum in days", "Datum is a weekend"]
    ].tolist() == [0, 1]
    assert log.advise({"size": 2}).best == pytest.approx(best_price(120, 12), rel=0.05)


@pytest.mark.parametrize(
    ("sale", "refusal", "yes"),
    [
        (1, 0, None),
        (1, np.nan, None),
        ("Ja", "nein", None),
        ("x", None, "x"),
        ("Won", "Lost", "won"),
        (0, 1, 0),
        (False, True, "no"),
        (1, 2, [1]),
    ],
)
def test_answers_in_any_spelling(sale, refusal, yes, table):
    spelt = table.assign(sold=table.sold.map({True: sale, False: refusal}))
    assert offers.Log(spelt, "price", "sold", yes).sold.tolist() == table.sold.tolist()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.head(40), "40 offers"),
        (lambda t: t.join(pd.DataFrame(np.eye(12))).head(110), "110 offers are too few"),
        (lambda t: t[t.sold], "10 refusals"),
        (lambda t: t.assign(price=t.price.where(t.sold)), "10 refusals"),
        (lambda t: t.assign(price=t.price * t.sold), "sales rise"),
        (lambda t: t.assign(sold=~t.sold), "sales rise"),
        (lambda t: t.assign(price=99), "same price"),
        (lambda t: t.assign(price=0), "same price"),
        (lambda t: t.assign(price=80 + 9 * t["size"]), r"(?s)same price.*\['size'\]"),
        (lambda t: t.assign(gross=t.price * 1.19), r"(?s)\['gross'\].*ignore"),
        (lambda t: t.assign(off=10 * t["size"], full=t.price / (1 - t["size"] / 10)), "ignore"),
        (lambda t: t.assign(price=t.region), "'price' must hold amounts"),
        (lambda t: t.assign(sold=t.region), "'sold' holds.*`yes`"),
        (lambda t: t.assign(sold=t["size"]), "'sold' holds.*`yes`"),
        (lambda t: t.drop(columns="price"), "no column 'price'.*region"),
    ],
)
def test_a_log_that_cannot_answer_says_why(spoil, message, table):
    with pytest.raises(ValueError, match=message):
        offers.Log(spoil(table), "price", "sold")


def test_a_peak_beyond_the_prices_tried_is_not_located(table):
    """The best prices for these two customers are 139 and 82."""
    for rows, customer in [
        (table.price < 115, {"size": 4, "region": "south"}),
        (table.price > 100, {"size": 0}),
    ]:
        assert not offers.Log(table[rows], "price", "sold").advise(customer).located


def test_between_two_prices_tried_the_best_is_left_open():
    bids = np.tile([20, 40, 80, 160], 200)
    sold = np.random.default_rng(0).random(800) < np.where(bids <= 60, 0.9, 0.1)
    advice = offers.Log(pd.DataFrame({"bid": bids, "sold": sold}), "bid", "sold").advise({})
    assert advice.located and advice.best_range.tolist() == [40, 80]


def test_cheap_and_dear_items_in_one_log_bring_a_warning(table):
    catalogue = table.assign(price=table.price * np.where(table.region == "South", 20, 1))
    with pytest.warns(UserWarning, match="cheap and dear"):
        offers.Log(catalogue, "price", "sold")


def test_prices_in_two_units_bring_a_warning(table):
    table.loc[:200, "price"] *= 100
    with pytest.warns(UserWarning, match="No price lies between 169.* and 6.*cents"):
        offers.Log(table, "price", "sold")


def test_products_too_many_for_a_feature_each_still_count(table):
    rng = np.random.default_rng(1)
    product, premiums = rng.integers(110, size=ROWS), np.linspace(0, 130, 110)
    table = table.assign(product_id=product, price=table.price + premiums[product])
    log = offers.Log(table, "price", "sold")
    # One product's mean price, over 27 offers, has a standard error of 6. Ten have one of 2.
    policy, contexts = log.fit(), [log.context({"product_id": n}) for n in range(100, 110)]
    best = policy.best_price(pd.DataFrame(contexts)).mean()
    assert best == pytest.approx(best_price(120 + premiums[100:].mean(), 12), rel=0.05)


def test_the_note_says_which_answers_count_as_refusals(table):
    table["sold"] = np.where(table.index % 9, np.where(table.sold, "won", "lost"), "open")
    assert "'open'" in offers.Log(table, "price", "sold", "won").notes["sold"]


def test_customers_held_back_to_a_step_of_prices_do_not_speak_for_the_rest():
    """They buy less often than the rest. Pooled with them, the estimate is about 4% low."""
    rng, rows = np.random.default_rng(0), 12_000
    value, price = rng.choice(range(80, 150, 5), rows), rng.choice([79, 99, 119], rows)
    sold = price <= value + rng.normal(0, 12, rows)
    table = pd.DataFrame({"value": value, "price": price, "sold": sold})
    result = offers.earnings(offers.Log(table, "price", "sold"))
    truth = np.mean(result.prices * ndtr((value - result.prices) / 12))
    assert result.interval[0] < truth < result.interval[1]
    assert np.ptp(result.interval) < truth / 10


def test_a_slip_of_the_keyboard_does_not_move_the_range(table):
    table.loc[0, "price"] *= 1000
    table.loc[1, "size"] = -999
    advice = offers.Log(table, "price", "sold").advise({"size": 2})
    assert 60 < advice.prices[0] < 70 and 160 < advice.prices[-1] < 170
    assert advice.best == pytest.approx(best_price(120, 12), rel=0.05)


def test_no_answer_has_a_say_in_its_own_price(table):
    flipped = table.assign(sold=table.sold ^ (table.index == table.price.idxmax()))
    before, after = (offers.earnings(offers.Log(t, "price", "sold")) for t in (table, flipped))
    unmoved = before.prices == after.prices
    assert unmoved[table.price.idxmax()] and unmoved.mean() < 0.3  # its fifth, and no other


@pytest.mark.parametrize("noise", ["smooth", "jumps"])
def test_earnings_are_unbiased_and_their_interval_holds_the_truth(noise):
    """A 90% interval covers fewer than 7 of 10 about once in 80. The benchmark measures the rate."""
    errors, covered = [], 0
    for seed in range(10):
        table, value = simulate(Kind(noise, "uniform", 1500), seed)
        result = offers.earnings(offers.Log(table, "price", "sold"))
        truth = np.mean(result.prices * chance(noise, result.prices, value))
        errors.append(result.estimate / truth - 1)
        covered += result.interval[0] <= truth <= result.interval[1]
        assert np.ptp(result.interval) < truth / 2
    assert covered >= 7
    assert abs(np.mean(errors)) < 3 * np.std(errors, ddof=1) / np.sqrt(len(errors))


@pytest.fixture
def run_chapter(capsys):
    def run(path, price, sold):
        """What the chapter prints, when its one cell names this file."""
        names = {}
        for cell in nbformat.read(ROOT / "book" / "your-data.ipynb", 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
            if "parameters" in tags(cell):
                names.update(path=str(path), price=price, sold=sold)
        return capsys.readouterr().out

    with plt.rc_context(), warnings.catch_warnings(action="ignore", category=UserWarning):
        plt.switch_backend("agg")
        yield run
    plt.close("all")


def test_the_chapter_on_a_foreign_file(table, tmp_path, run_chapter):
    kroner = (
        (100 * table.price).map("{:,.2f} kr".format).str.translate(str.maketrans(",.", ".,"))
    )
    foreign = {
        "Tilbud nr": table.index + 1,
        "Størrelse": table["size"],
        "Område": table.region,
        "Købt": table.sold.map({True: "ja", False: "nej"}),
        "Pris": kroner,
        "Betalt": kroner.where(table.sold),
    }
    text = "Tilbud, maj\n\n" + pd.DataFrame(foreign).to_csv(sep=";", index=False)
    (tmp_path / "tilbud.csv").write_text(text, "cp1252")
    printed = run_chapter(tmp_path / "tilbud.csv", "Pris", "Købt")
    best = float(re.search(r"Best price: ([\d,]+) \(", printed)[1].replace(",", ""))
    assert best == pytest.approx(100 * best_price(120, 12), rel=0.05)


def test_the_chapter_on_tiny_prices_with_no_features_and_no_peak(tmp_path, run_chapter):
    rng = np.random.default_rng(0)
    bids = rng.choice([0.01, 0.02, 0.04], 300)
    survey = pd.DataFrame({"$ bid $": bids, "y": rng.random(300) < 0.9 - 5 * bids})
    survey.to_csv(tmp_path / "bids.tsv", sep="\t", index=False)
    printed = run_chapter(tmp_path / "bids.tsv", "$ bid $", "y")
    assert "does not locate a best price. Of those tried, 0.0400" in printed
