"""Record what a release offers, in a new folder of tests/data: `pin_release.py RELEASE`.

It records whichever `cmrup` Python imports. tests/engine/test_releases.py and test_old_names.py
then hold every later version to that folder.
"""

import inspect
import json
import pickle
import sys
import warnings
import zipfile

from helpers import CLIFF, DATA, KNOWN, POLICIES, step
from names import offered

import cmrup
from cmrup_book import rivals

SAVED_AT, HORIZON = 200, 440
LOGGED = 300  # offers made elsewhere, for RefitUCB


def refit_with_a_log():
    policy = cmrup.RefitUCB(HORIZON, 5, 3.5, price_floor=0.5, price_cap=3.0)
    contexts, _, valuations = CLIFF.sample(LOGGED, seed=1)
    prices = cmrup.replay(cmrup.CMRUP(10**6, **KNOWN), contexts, valuations).prices
    policy.learn(dict(zip("abcde", contexts.T, strict=True)), prices, prices <= valuations)
    return policy


def rival(kind):
    known = KNOWN | {"horizon": HORIZON, "survival": CLIFF.noise.survival}
    wanted = inspect.signature(kind).parameters
    return kind(**{name: value for name, value in known.items() if name in wanted})


def play(policy, start, stop):
    return [step(policy, t) for t in range(start, stop)]


def record(folder):
    savable = {name: make(HORIZON) for name, make in POLICIES.items()}
    savable["RefitUCB-learned"] = refit_with_a_log()
    others = {name: rival(getattr(rivals, name)) for name in rivals.__all__}
    pickles, prices = {}, {}
    for name, policy in (savable | others).items():
        play(policy, 0, SAVED_AT)
        if name in savable:
            policy.save(folder / f"{name}.json")
        pickles[name] = pickle.dumps(policy)
        prices[name] = play(policy, SAVED_AT, HORIZON)

    plain = cmrup.PlainCMRUP(HORIZON, **KNOWN)
    xs, _, ys = CLIFF.sample(HORIZON)
    cmrup.replay(plain, xs[:SAVED_AT], ys[:SAVED_AT])
    pickles["PlainCMRUP"] = pickle.dumps(plain)
    prices["PlainCMRUP"] = cmrup.replay(plain, xs[SAVED_AT:], ys[SAVED_AT:]).prices.tolist()

    finite = cmrup.Market(
        CLIFF.theta, cmrup.FiniteContexts(CLIFF.contexts.points), CLIFF.noise, 3.5, 1.0
    )
    for name, market in {"box market": CLIFF, "finite market": finite}.items():
        pickles[name] = pickle.dumps(market)
        run = cmrup.simulate(cmrup.CMRUP(40, **KNOWN), market, trace=True)
        prices[name] = run.prices.tolist()
    pickles["Run"], prices["Run"] = pickle.dumps(run), run.prices.tolist()

    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in pickles.items():
            archive.writestr(name, content)
    write(folder / "next-prices.json", prices)
    write(folder / "names.json", offered(), indent=0)


def write(path, content, indent=None):
    path.write_text(json.dumps(content, indent=indent) + "\n", "utf-8", newline="\n")


if __name__ == "__main__":
    [release] = sys.argv[1:]
    folder = DATA / release
    folder.mkdir()  # refuses a release that is already recorded
    warnings.simplefilter("ignore", cmrup.PricingWarning)
    record(folder)
    print(f"Recorded cmrup {cmrup.__version__} from {cmrup.__path__[0]} in {folder}")
