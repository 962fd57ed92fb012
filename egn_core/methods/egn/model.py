"""The fitted models of the method `egn`, and how one series is fitted."""

from typing import Any

import numpy as np
from pydantic import Field

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Series
from egn_core.data.arrays import Floats
from egn_core.methods.base import Attribution, FittedModel, ForecastInput, Marginals
from egn_core.methods.egn import em, gamma_normal, sem, tobit
from egn_core.methods.egn.gamma_normal import Parameters
from egn_core.methods.egn.power import Power, fit_power
from egn_core.methods.egn.splits import Group, groups_of
from egn_core.methods.egn.summary import Summary, summarise
from egn_core.methods.hyperparameters import Hyperparameters


class GammaNormal(FittedModel):
    """`groups` names the entries of `a`, `b` and `c`: the observation, then `member_groups`."""

    sources: tuple[str, ...]
    split: tuple[str, ...]
    groups: tuple[str, ...]
    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    alpha: float
    beta: float
    lam: float = Field(alias="lambda")
    contribution: dict[str, float]
    change: float

    @property
    def member_groups(self) -> list[Group]:
        return groups_of(self.sources, self.split)

    @property
    def parameters(self) -> Parameters:
        a, b, c = map(np.array, (self.a, self.b, self.c))
        return Parameters(a, b, c, self.alpha, self.beta, self.lam)

    def summary(self, runs: Series) -> Summary:
        """The members in the model's groups, on the model's scale."""
        return summarise(None, [group.values(runs) for group in self.member_groups])

    def location_and_scale(self, runs: Series) -> Floats:
        """Those of each run's forecast, as rows on the model's scale. NaN if no member came."""
        data = self.summary(runs)
        return np.where((data.count + data.dry).any(axis=1), self._location_and_scale(data), np.nan)

    def _location_and_scale(self, data: Summary) -> Floats:
        return np.array(gamma_normal.student(self.parameters, data)[1:])

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        return Marginals(gamma_normal.quantiles(self.parameters, self.summary(now.runs), levels))

    def attribute(self, now: ForecastInput, levels: Floats) -> Attribution:
        """The slopes are the paper's contributions, with the members that came on the day."""
        data, slopes = self.summary(now.runs), dict.fromkeys(self.sources, 0.0)
        shares = gamma_normal.contributions(self.parameters, (data.count + data.dry)[0, 1:])
        for group, share in zip(self.member_groups, shares.tolist(), strict=True):
            slopes[group.source] += share
        return Attribution(slopes, {"bias": float(self.predict(now, levels).quantiles.mean())})


class Tobit(GammaNormal):
    """The Gamma-Normal model of transformed precipitation, censored at the wet threshold."""

    power: Power

    def summary(self, runs: Series) -> Summary:
        return summarise(None, [self.power.forward(g.values(runs)) for g in self.member_groups])

    def _location_and_scale(self, data: Summary) -> Floats:
        return tobit.location_and_scale(self.parameters, data, self.power.nu)

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        latent = tobit.quantiles(self.parameters, self.summary(now.runs), self.power.nu, levels)
        return Marginals(self.power.inverse(latent))


def fit_egn(
    series: Series,
    climate: Floats,
    split: tuple[str, ...],
    settings: ModelSettings,
    hyper: Hyperparameters,
    rng: np.random.Generator,
) -> GammaNormal:
    """Fit the training `series`: by EM for a temperature, and by SEM for precipitation.

    `climate` holds all known observations, from which the power transform is fitted. The sources in
    `split` are fitted as two groups, of odd and of even members.
    """
    groups = groups_of(series.sources, split)
    members = [group.values(series) for group in groups]
    if series.key.variable != "precip":
        data = summarise(series.observed, members)
        return GammaNormal(**_fields(series, split, data, em.fit(data)))
    power = fit_power(climate, settings.wet_threshold_mm)
    data = summarise(power.forward(series.observed), [*map(power.forward, members)])
    estimate = sem.fit(data, power.nu, rng, sem.SCHEDULES[settings.sem_schedule])
    return Tobit(power=power, **_fields(series, split, data, estimate))


def _fields(
    series: Series, split: tuple[str, ...], data: Summary, estimate: em.Estimate
) -> dict[str, Any]:
    p, names = estimate.parameters, [group.name for group in groups_of(series.sources, split)]
    sizes = (data.count + data.dry)[:, 1:]
    shares = gamma_normal.contributions(p, sizes.sum(axis=0) / (sizes > 0).sum(axis=0))
    return {
        "sources": tuple(series.sources),
        "split": split,
        "groups": ("observation", *names),
        "a": p.a.tolist(),
        "b": p.b.tolist(),
        "c": p.c.tolist(),
        "alpha": p.alpha,
        "beta": p.beta,
        "lam": p.lam,
        "contribution": dict(zip(names, shares.tolist(), strict=True)),
        "iterations": estimate.iterations,
        "change": estimate.change,
        "converged": bool(estimate.converged),
    }
