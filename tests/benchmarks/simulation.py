"""The paper's simulation study: 100 synthetic data sets of 100 training and 100 test days."""

import numpy as np
from scipy import stats

from egn_core.data.quantiles import quantile_levels
from egn_core.methods.egn import sem, tobit
from egn_core.methods.egn.summary import summarise
from egn_core.verify import scores
from tests.support.gibbs_forecast import sample_latent
from tests.support.simulated import PAPER, PAPER_SIZES, censor, draw

NAMES = [*(f"a{e}" for e in range(4)), *(f"{x}{e}" for x in "bc" for e in (1, 2, 3)), "α", "β", "λ"]
LEVELS = quantile_levels(46)


def free(p):
    return np.array([*p.a, *p.b[1:], *p.c[1:], p.alpha, p.beta, p.lam])


def one_set(seed, schedule):
    rng = np.random.default_rng(seed)
    y, groups, z, omega = draw(PAPER, PAPER_SIZES, 200, rng)
    train = summarise(censor(y[:100]), [censor(g[:100]) for g in groups])
    test, observed = summarise(None, [censor(g[100:]) for g in groups]), np.maximum(y[100:], 0)
    fitted = sem.fit(train, 0.0, rng, sem.SCHEDULES[schedule]).parameters
    members, coverage = {"raw, pooled": np.maximum(np.hstack(groups)[100:], 0)}, {}
    members |= {f"raw, source {e}": np.maximum(g[100:], 0) for e, g in enumerate(groups, start=1)}
    for name, p in (("fitted", fitted), ("true parameters", PAPER)):
        members[name] = np.maximum(tobit.quantiles(p, test, 0.0, LEVELS), 0)
        chains = sample_latent(p, test, 0.0, rng, draws=1000, burn_in=100)
        for symbol, chain, truth in zip(("Z", "ω²"), chains, (z[100:], omega[100:]), strict=True):
            low, high = np.quantile(chain, [0.06, 0.94], axis=1)
            coverage[f"{symbol}, {name}"] = np.mean((low <= truth) & (truth <= high))
    crps = {name: scores.crps(observed, values).mean() for name, values in members.items()}
    flatness = {name: _flatness(observed, members[name], rng) for name in members}
    return free(fitted) - free(PAPER), crps, coverage, flatness


def _flatness(observed, members, rng):
    """The p-value of a χ² test on ten rank classes, with ties broken at random."""
    below, ties = ((f(members, observed[:, None])).sum(axis=1) for f in (np.less, np.equal))
    position = (below + rng.random(len(below)) * (ties + 1)) / (members.shape[1] + 1)
    return stats.chisquare(np.histogram(position, 10, (0, 1))[0]).pvalue


def study(sets=100, schedule="fast"):
    """`estimates` holds each set's errors."""
    errors, crps, coverage, flatness = zip(
        *(one_set(s, schedule) for s in range(sets)), strict=True
    )
    return {
        "estimates": np.array(errors),
        "spread": np.std(errors, axis=0),
        "crps": {name: np.mean([c[name] for c in crps]) for name in crps[0]},
        "coverage": {name: np.median([c[name] for c in coverage]) for name in coverage[0]},
        "rejected": {name: np.mean([f[name] < 0.05 for f in flatness]) for name in flatness[0]},
    }


def main():
    for schedule in sem.SCHEDULES:
        found = study(schedule=schedule)
        print(f"\nSchedule {schedule}\nparameter   true  median  quartiles")
        quartiles = np.quantile(found["estimates"], [0.25, 0.5, 0.75], axis=0) + free(PAPER)
        for name, true, (low, median, high) in zip(NAMES, free(PAPER), quartiles.T, strict=True):
            print(f"{name:9} {true:6.2f} {median:7.2f}  {low:.2f} to {high:.2f}")
        for title, part in (
            ("Mean CRPS", "crps"),
            ("Median coverage of 88% intervals", "coverage"),
            ("Share of rank histograms rejected at 5%", "rejected"),
        ):
            print(
                title, *(f"  {name}: {value:.3f}" for name, value in found[part].items()), sep="\n"
            )
