"""Synthetic data with known parameters."""

import numpy as np
import pandas as pd

from egn_core.data.archive import Archive, Block, Key
from egn_core.methods.egn.gamma_normal import Parameters

# The setting of the paper's simulation study. Group 0 is the observation.
PAPER = Parameters(
    a=np.array([0.0, 1, 0.7, -0.1]),
    b=np.array([1, 1.1, 1, 0.9]),
    c=np.array([1, 0.8, 0.7, 1.1]),
    alpha=2.5,
    beta=3.0,
    lam=0.5,
)
PAPER_SIZES = (1, 10, 35, 1)
FIRST_RUN = np.datetime64("2021-01-01")


def draw(p, sizes, days, rng):
    """Observations, the groups' members, Z and ω."""
    omega = rng.gamma(p.alpha, 1 / p.beta, days) ** -0.5
    z = np.sqrt(p.lam) * omega * rng.standard_normal(days)
    groups = [
        a + b * z[:, None] + c * omega[:, None] * rng.standard_normal((days, size))
        for a, b, c, size in zip(p.a, p.b, p.c, sizes, strict=True)
    ]
    return groups[0][:, 0], groups[1:], z, omega


def censor(values, nu=0.0):
    return np.where(values <= nu, -np.inf, values)


def tables(
    days=120, *, variables=("tmax",), leads=1, sites=("a",), sources=None, seed=0, first=FIRST_RUN
):
    """Forecasts and observations of a seasonal climate. `sources` maps names to (members, bias)."""
    rng, forecasts, observations = np.random.default_rng(seed), [], []
    dates = first + np.arange(days + leads - 1)
    valid = np.arange(days)[:, None] + np.arange(leads)
    season = -12 * np.cos(2 * np.pi * dates.astype(int) / 365.25)

    def weather(variable, latent, season):
        if variable == "precip":
            return np.maximum(0.4 * latent + 0.5, 0) ** 2
        return latent + season + {"tmax": 14, "tmin": -2, "t2m": 6}[variable]

    for site in sites:
        for variable in variables:
            signal = 3 * rng.standard_normal(len(dates))
            truth = weather(variable, signal + rng.standard_normal(len(dates)), season)
            observations.append({"date": dates, "site": site, "variable": variable, "value": truth})
            for source, (size, bias) in (sources or {"x": (8, 2.0), "y": (5, -1.0)}).items():
                error = 0.3 * np.arange(1, leads + 1) * rng.standard_normal((days, leads))
                noise = 0.6 * rng.standard_normal((days, leads, size))
                latent = (signal[valid] + bias + error)[..., None] + noise
                run, lead, member = np.indices(latent.shape).reshape(3, -1)
                value = weather(variable, latent, season[valid][..., None]).ravel()
                forecasts.append(
                    {"issue_time": dates[run], "lead_days": lead + 1, "site": site}
                    | {"variable": variable, "source": source, "member": member + 1, "value": value}
                )
    return tuple(
        pd.concat(map(pd.DataFrame, parts), ignore_index=True).round({"value": 2})
        for parts in (forecasts, observations)
    )


def archive(*arguments, **options):
    return Archive.from_tables(*tables(*arguments, **options))


def calibrated(variable, days, members, seed=0):
    """An archive whose observation is one more member of an ensemble with a varying spread."""
    rng, dates = np.random.default_rng(seed), FIRST_RUN + np.arange(days)
    spread = 1.5 * np.exp(0.35 * rng.standard_normal((days, 1)))
    latent = 3 * rng.standard_normal((days, 1)) + spread * rng.standard_normal((days, members + 1))
    season = 8 - 12 * np.cos(2 * np.pi * dates.astype(int)[:, None] / 365.25)
    values = np.maximum(0.4 * latent + 0.5, 0) ** 2 if variable == "precip" else latent + season
    forecasts = values[None, :, 1:].astype(np.float32)
    observations = {"date": dates, "site": "a", "variable": variable, "value": values[:, 0]}
    block = Block("x", [Key("a", variable, 1)], dates, np.arange(members), forecasts)
    return Archive([block], pd.DataFrame(observations))
