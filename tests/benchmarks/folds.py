"""Forecasts of `adaptive` from chosen origins in the real tables, quick to make again and again.

Screening and the first stage are done once for each fold. Only the second stage is repeated.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Day, all_runs, as_days
from egn_core.methods.adaptive.region import fit_regional_priors
from egn_core.methods.adaptive.second_stage import fit_second_stage
from egn_core.methods.fitting import fit_first_stage
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.periods import Period
from egn_core.methods.prediction import predict
from egn_core.methods.training import plan
from egn_core.pipeline.replay import ReplayInputs
from egn_core.system.threads import serial_algebra
from egn_core.verify.scores import coverage, crps, variogram_score
from tests.benchmarks.screening_faults import TEST_START, table

SETTINGS = Settings(model={"scenarios": 100})
# In days: how long before the test period validation starts, and the pause between its refits.
VALIDATION = {
    "toulouse_tigge_t2m": (270, 45),
    "falling_creek_gefs": (270, 68),
    "frankfurt_precip": (1460, 490),
    "brazil_basins_gefs": (180, 60),
    "pacific_nw_uwme_t2m": (21, 7),
    "pacific_nw_uwme_precip": (21, 7),
    "wimbleball_seas5": (4380, 1460),
}
MOST_SITES = 24


@cache
def pairs():
    """Every (table, variable)."""
    return [(n, v) for n in TEST_START for v in sorted({k.variable for k in table(n)[0][0].keys})]


@dataclass(frozen=True)
class Fold:
    """One fit, and the issue dates that it serves. Only the `sites` are scored, if given."""

    inputs: ReplayInputs
    period: Period
    variable: str
    sites: tuple = ()

    @cached_property
    def _first_stages(self):
        found = []
        for shard in self.inputs.shards:
            jobs = plan(shard.screened, self.period, SETTINGS.model)
            jobs = [job for job in jobs if job.key.variable == self.variable]
            if jobs := [job for job in jobs if job.key.site in self.sites or not self.sites]:
                fits = fit_first_stage(
                    shard.screened, jobs, "egn", [], SETTINGS.model, DEFAULTS, {}
                )
                found.append((shard.screened, jobs, fits))
        return found

    def regional_priors(self, hyper=DEFAULTS):
        runs = {self.variable: self.inputs.inventory.first_runs[self.variable]}
        inventory = self.inputs.inventory.model_copy(update={"first_runs": runs})
        screened = [shard.screened for shard in self.inputs.shards]
        return fit_regional_priors(
            inventory, self.period, SETTINGS.model, hyper, lambda _: screened
        )

    def predictions(self, method="adaptive", hyper=DEFAULTS):
        """For each shard, its archive and its prediction of each day."""
        region, model = self.regional_priors(hyper) if method == "adaptive" else [], SETTINGS.model
        inventory = self.inputs.inventory
        for screened, jobs, first in self._first_stages:
            fits = None
            if method == "adaptive":
                fits = fit_second_stage(screened, jobs, first, region, model, hyper, {})
            yield (
                screened,
                predict(screened, self.period, jobs, fits, method, inventory, model, hyper),
            )

    def days(self, method="adaptive", hyper=DEFAULTS):
        """For each day, each shard's prediction with its screened observations."""
        found = {}
        with serial_algebra():
            for screened, days in self.predictions(method, hyper):
                for day in (day for day in days if day.keys):
                    run = np.searchsorted(screened.archive.runs, day.issue)
                    y = np.array([screened.archive.series[key].observed[run] for key in day.keys])
                    found.setdefault(day.issue, []).append((day, y))
        return [*found.values()]

    def scores(self, method="adaptive", hyper=DEFAULTS):
        """A row for each case with a screened observation."""
        rows = []
        for day, y in (shard for shards in self.days(method, hyper) for shard in shards):
            q, leads = day.quantiles, [key.lead_days for key in day.keys]
            rows.append([leads, crps(y, q), coverage(y, q), q.mean(axis=1), y])
        columns = ["lead", "crps", "covered", "mean", "observed"]
        return pd.DataFrame(np.hstack(rows or [np.empty((5, 0))]).T, columns=columns).dropna()


def _sample(name, variable):
    blocks, observations = table(name)
    sites = sorted({key.site for key in blocks[0].keys})
    sites = sites[:: -(-len(sites) // MOST_SITES)]
    wanted = {"precip"} if variable == "precip" else {"tmax", "tmin", "t2m", "precip"}
    blocks = [b.of_sites(sites) for b in blocks]
    blocks = [b.take(np.array([key.variable in wanted for key in b.keys])) for b in blocks]
    return blocks, observations[
        observations["site"].isin(sites) & (observations["variable"] == variable)
    ]


def _end(name):
    """The first run that reaches the test period."""
    return Day(TEST_START[name]) - max(key.lead_days for key in table(name)[0][0].keys) + 1


def elsewhere(observations, sign):
    """As in a climate that the models get far more wrong: 5 °C with a season, or 2.2 times."""
    values, days = observations["value"], as_days(observations["date"]).astype(int)
    shifted = values + sign * (5 + 2 * np.cos(2 * np.pi * days / 365.25))
    return observations.assign(
        value=(values * 2.2**sign).where(observations["variable"] == "precip", shifted)
    )


@cache
def long_folds(name, variable, sign=0, test=False):
    """Fits on all that came before, in the last part of the training period or in the test."""
    blocks, observations = _sample(name, variable)
    (span, pause), runs = VALIDATION[name], all_runs(blocks)
    first, last = (_end(name), runs[-1] + 1) if test else (_end(name) - span, _end(name))
    issues = runs[(runs >= first) & (runs < last)]
    inputs = ReplayInputs.of(
        blocks, elsewhere(observations, sign) if sign else observations, issues, SETTINGS
    )
    served = {
        on: issues[(issues >= on) & (issues < on + pause)] for on in np.arange(first, last, pause)
    }
    return [
        Fold(inputs, Period(days, on, once=True), variable)
        for on, days in served.items()
        if len(days)
    ]


@cache
def young_folds(name, variable, history, starts=12, sign=0, test=False, alone=True):
    """Fits on only so many runs, which serve three. Every other one has no earlier observations.

    Unless the young sites are `alone`, two in three of the table's sites have their whole history.
    """
    blocks, observations = _sample(name, variable)
    observations = elsewhere(observations, sign) if sign else observations
    runs, sites, folds = all_runs(blocks), sorted({key.site for key in blocks[0].keys}), []
    end = np.searchsorted(runs, _end(name))
    span = (end, len(runs) - 3) if test else (max(history, end // 4), end - 3)
    young = sites if alone else sites[::3]
    for number, start in enumerate(
        np.linspace(*span, starts if len(sites) < 3 else starts // 3).astype(int)
    ):
        first, issues = runs[start - history], runs[start : start + 3]
        cut = [
            _from(block, young, first).take(slice(None), block.runs <= issues[-1])
            for block in blocks
        ]
        cut = [b.take(slice(None), b.runs >= first) if alone else b for b in cut]
        older = observations["site"].isin(young) & (as_days(observations["date"]) < first)
        inputs = ReplayInputs.of(
            cut, observations[~older] if number % 2 else observations, issues, SETTINGS
        )
        folds.append(Fold(inputs, Period(issues, issues[0], once=True), variable, tuple(young)))
    return folds


@cache
def new_source_folds(name, variable):
    """As `long_folds`, but all sources save one have only a quarter of the earlier runs."""
    (blocks, observations), folds = _sample(name, variable), []
    for number, fold in enumerate(long_folds(name, variable)):
        runs = all_runs(blocks)
        first = runs[np.searchsorted(runs, fold.period.refit) * 3 // 4]
        cut = [
            block.take(slice(None), block.runs >= first) if n != number % len(blocks) else block
            for n, block in enumerate(blocks)
        ]
        inputs = ReplayInputs.of(cut, observations, fold.period.issues, SETTINGS)
        folds.append(replace(fold, inputs=inputs))
    return folds


def grown(fold, name):
    """The same days and sites, fitted on the table's whole history."""
    inputs = ReplayInputs.of(*_sample(name, fold.variable), fold.period.issues, SETTINGS)
    return replace(fold, inputs=inputs)


def _from(block, sites, first):
    gone = np.array([key.site in sites for key in block.keys])[:, None] & (block.runs < first)
    return replace(block, values=np.where(gone[..., None], np.float32("nan"), block.values))


def summary(folds, method="adaptive", hyper=DEFAULTS):
    cases = pd.concat([fold.scores(method, hyper) for fold in folds])
    return pd.Series(
        {
            "crps": cases.groupby("lead")["crps"].mean().mean(),
            "coverage": cases["covered"].mean(),
            "volume": cases["mean"].sum() / cases["observed"].sum(),
        }
    )


def site_scores(observed, scenarios):
    """CRPS of the mean over sites, and variogram score, from (site,) and (site, member)."""
    return crps(observed.mean(), scenarios.mean(axis=0)), variogram_score(observed, scenarios.T)
