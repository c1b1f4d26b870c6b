"""Time each policy of the contest, and enter CATS if it is installed. Writes results/compare.md.

python benchmarks/compare.py               # with the stored settings
python benchmarks/compare.py --tune        # first tune every policy again
python benchmarks/compare.py --tune VAPE   # or only those named

After tuning, run `python benchmarks/record.py contest jumps` for the chapter.
"""

import argparse
import json
from importlib.util import find_spec
from pathlib import Path

from joblib import parallel_config
from report import write_report
from tqdm import tqdm

from cmrup_book.rivals import contest

HORIZON = 256_000
SEEDS = contest.REPORTING_SEEDS[:6]
TUNED_HORIZONS = (4_000, 16_000, 64_000, HORIZON)


def tune(names):
    path = Path(contest.__file__).with_name("tuned.json")
    stored = json.loads(path.read_text("utf-8"))
    for horizon, market in tqdm([(T, v) for T in TUNED_HORIZONS for v in contest.MARKETS]):
        where = contest.arena(market, horizon)
        settings = stored.setdefault(f"{market}, {horizon}", {})
        for name in names:
            settings[name] = contest.tune(contest.POLICIES[name], where, horizon)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def times():
    """The median seconds that a run of each policy takes."""
    where = contest.arena("cliff", HORIZON)
    settings = contest.tuned_settings("cliff", HORIZON)
    return {
        name: contest.losses(entrant, where, HORIZON, SEEDS, settings[name])[1]
        for name, entrant in contest.POLICIES.items()
    }


def run_cats(market):
    """CATS is slow from Python, so it gets 6 settings, tuned on one shorter run, and 2 seeds."""
    from cats import CATS

    choices = {"actions": (8, 32, 128), "epsilon": (0.02, 0.1)}
    entrant = contest.Entrant(CATS, "nothing", lambda market: {}, choices)
    where = contest.arena(market, HORIZON)
    setting = contest.tune(entrant, contest.arena(market, 16_000), 16_000, seeds=[1000])
    loss, seconds = contest.losses(entrant, where, HORIZON, SEEDS[:2], setting)
    return f"{loss.mean() / HORIZON / where.oracle_revenue:.1%}", seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--tune",
        nargs="*",
        choices=contest.POLICIES,
        metavar="POLICY",
        help="tune these, or all, first",
    )
    names = parser.parse_args().tune
    tables = {}
    with parallel_config(n_jobs=-1):
        if names is not None:
            tune(names or contest.POLICIES)
        seconds = times()
        if find_spec("vowpalwabbit"):
            cats = {market: run_cats(market) for market in tqdm(contest.MARKETS, "CATS")}
            _, seconds["CATS"] = cats["cliff"]
            tables["CATS: the share of the oracle's revenue lost"] = [
                list(cats),
                [share for share, _ in cats.values()],
            ]
    rows = [[name, f"{time / HORIZON * 1e9:,.0f}"] for name, time in seconds.items()]
    timing = {"Time on the cliff market": [["policy", "ns a round"], *rows]}
    write_report("compare", timing | tables)
