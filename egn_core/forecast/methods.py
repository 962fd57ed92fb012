"""The forecasting methods behind one interface. A fitted model is plain JSON data."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from egn_core.forecast.archive import Series
from egn_core.forecast.settings import ModelSettings
from egn_core.forecast.splits import groups_of
from egn_core.forecast.training import Training
from egn_core.model import em, emos, gamma_normal, sem, tobit
from egn_core.model.arrays import Floats
from egn_core.model.gamma_normal import Parameters
from egn_core.model.power import Power, fit_power
from egn_core.model.summary import Summary, summarise

Model = dict[str, Any]


class CannotFit(Exception):
    """The training data do not support a model. The series falls back to its raw members."""


class Method(NamedTuple):
    """`fit` takes the sources to split. `quantiles` returns an array (run, level)."""

    fit: Callable[[Training, tuple[str, ...], ModelSettings, np.random.Generator], Model]
    quantiles: Callable[[Model, Series, Floats], Floats]
    uses_groups: bool


def fit_egn(
    training: Training, split: tuple[str, ...], settings: ModelSettings, rng: np.random.Generator
) -> Model:
    series = training.series
    groups = groups_of(series, split)
    model: Model = {"split": list(split), "groups": ["observation", *groups]}
    if series.key.variable == "precip":
        power = fit_power(training.climate, settings.wet_threshold_mm)
        data = summarise(power.forward(series.observed), [*map(power.forward, groups.values())])
        estimate = sem.fit(data, power.nu, rng, sem.SCHEDULES[settings.sem_schedule])
        model["power"] = asdict(power)
    else:
        data = summarise(series.observed, list(groups.values()))
        estimate = em.fit(data)
    p = estimate.parameters
    sizes = (data.count + data.dry)[:, 1:]
    shares = gamma_normal.contributions(p, sizes.sum(axis=0) / (sizes > 0).sum(axis=0))
    return model | {
        "a": p.a.tolist(),
        "b": p.b.tolist(),
        "c": p.c.tolist(),
        "alpha": p.alpha,
        "beta": p.beta,
        "lambda": p.lam,
        "contribution": dict(zip(groups, shares.tolist(), strict=True)),
        "iterations": estimate.iterations,
        "change": estimate.change,
        "converged": bool(estimate.converged),
    }


def egn_parameters(model: Model) -> Parameters:
    a, b, c = (np.array(model[name]) for name in "abc")
    return Parameters(a, b, c, model["alpha"], model["beta"], model["lambda"])


def egn_summary(model: Model, series: Series) -> Summary:
    """The members of `series` in the model's groups, on the model's scale."""
    groups = groups_of(series, model["split"])
    absent = np.full((len(series.runs), 1), np.nan)
    values = [groups.get(name, absent) for name in model["groups"][1:]]
    if "power" in model:
        values = [Power(**model["power"]).forward(group) for group in values]
    return summarise(None, values)


def egn_quantiles(model: Model, series: Series, levels: Floats) -> Floats:
    p, data = egn_parameters(model), egn_summary(model, series)
    if "power" not in model:
        return gamma_normal.quantiles(p, data, levels)
    power = Power(**model["power"])
    return power.inverse(tobit.quantiles(p, data, power.nu, levels))


def fit_emos(
    training: Training, split: tuple[str, ...], settings: ModelSettings, rng: np.random.Generator
) -> Model:
    series = training.series
    series = series.take(np.all([m.present for m in series.sources.values()], axis=0))
    if len(series.runs) < settings.min_training_days:
        raise CannotFit(
            f"EMOS needs {settings.min_training_days} past days on which all sources came, "
            f"and has {len(series.runs)}"
        )
    fit = emos.fit_logistic if series.key.variable == "precip" else emos.fit_normal
    found = fit(series.observed, [m.values.astype(float) for m in series.sources.values()])
    return {
        "sources": list(series.sources),
        "location": found.location.tolist(),
        "scale": found.scale.tolist(),
        "iterations": found.iterations,
        "converged": found.converged,
    }


def emos_quantiles(model: Model, series: Series, levels: Floats) -> Floats:
    found = emos.Coefficients(
        np.array(model["location"]), np.array(model["scale"]), model["iterations"], True
    )
    sources = [series.sources[name].values.astype(float) for name in model["sources"]]
    predict = emos.logistic_quantiles if series.key.variable == "precip" else emos.normal_quantiles
    return predict(found, sources, levels)


def raw_quantiles(members: Floats, levels: Floats) -> Floats:
    """Quantiles of one run's members. With one level for each, they are the members."""
    ordered = np.sort(members[~np.isnan(members)])
    return ordered[(levels * len(ordered)).astype(int)]


METHODS = {
    "egn": Method(fit_egn, egn_quantiles, uses_groups=True),
    "emos": Method(fit_emos, emos_quantiles, uses_groups=False),
}
