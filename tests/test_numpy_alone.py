"""With NumPy alone, as in a browser, the policies post the same prices and the checks agree."""

import subprocess
import sys

import pytest
from scipy.special import bdtr

from cmrup.engine.watch import _at_most

HIDE = """
import sys
absent = "numba scipy matplotlib pandas z3 kdrag joblib tqdm IPython"
sys.modules.update(dict.fromkeys(absent.split()))
"""
PROGRAM = """
import hashlib, warnings
import cmrup
from cmrup_book import example, gallery, lemmas, plots

warnings.simplefilter("ignore", cmrup.PricingWarning)
shop = gallery.bicycle_market()
for market in (shop, cmrup.paper_market("cliff"), cmrup.paper_market("uniform")):
    known = {name: getattr(market, name) for name in ("dim", "max_price", "noise_bound")}
    for kind in (cmrup.CMRUP, cmrup.ExtendedCMRUP, cmrup.AdaptiveCMRUP):
        policy = kind(2000, **known, seed=1)
        prices = cmrup.simulate(policy, market, 2, trace=True).trace.price
        print(kind.__name__, len(prices), hashlib.sha256(prices.tobytes()).hexdigest())
policy.save("policy.json")
print(cmrup.load("policy.json").delta)

class Bolder(cmrup.PlainCMRUP):
    def probe_price(self, u_hat, w_next, delta):
        return u_hat + w_next - 2 * delta

plots.fold_output("Checks")
plots.show(lemmas.check_all(Bolder, shop, horizon=2000))
plots.show(lemmas.measure(lemmas.sandwich, lemmas.lemma_run(shop, 1, markdown=2, horizon=2000)))
seller = example.policy([100, 100, 900, 225, 100], [100, 95, 765, 171, 15], 1.0)
plots.show(plots.table(example.scores(seller, u_hat=14)))
"""


def printed(program, folder=None):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", program]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_prices_and_checks_are_the_same_with_numpy_alone(tmp_path):
    alone = printed(HIDE + PROGRAM, tmp_path)
    assert alone.count("CMRUP 2000") == 9 and "violated" in alone
    assert alone == printed(PROGRAM, tmp_path)


def test_scipy_and_matplotlib_load_when_they_are_needed():
    printed("""
import sys, cmrup
from cmrup_book import lemmas, plots
assert not {"scipy.special", "matplotlib", "pandas", "z3"} & set(sys.modules)
assert cmrup.storage.POLICIES["RefitUCB"] is cmrup.extras.refit.RefitUCB is cmrup.RefitUCB
""")


@pytest.mark.parametrize("trials", [0, 1, 7, 300, 50_000])
@pytest.mark.parametrize("chance", [2 / 3, 0.75, 0.95])
def test_the_binomial_tail_is_scipys(trials, chance):
    for successes in {0, trials // 2, int(0.99 * chance * trials), trials}:
        expected = bdtr(successes, trials, chance)
        assert _at_most(successes, trials, chance) == pytest.approx(expected, 1e-6, 1e-300)
