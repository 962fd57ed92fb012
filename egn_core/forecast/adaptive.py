"""The method `adaptive`: a second stage on the fitted `egn` model."""

import numpy as np

from egn_core.forecast.archive import Series
from egn_core.forecast.egn import egn_parameters, egn_summary
from egn_core.forecast.predictors import Record, blend, record_of
from egn_core.forecast.settings import ModelSettings
from egn_core.forecast.training import CannotFit, Model, Situation, Training, known
from egn_core.model import adaptive_precipitation, adaptive_temperature, gamma_normal
from egn_core.model.arrays import Floats
from egn_core.model.recent import Cases

# Errors older than this many days have no weight worth computing.
MEMORY_DAYS = 120
# The part of a source's weight that comes from its contribution. The rest is by member count.
CONTRIBUTION_SHARE = 0.5


def fit_adaptive(
    training: Training, split: tuple[str, ...], settings: ModelSettings, rng: np.random.Generator
) -> Model:
    series, base, own, shortest = training.series, training.base, training.own, training.shortest
    if base is None or own is None:
        raise CannotFit("the Gamma-Normal fit, on which this method builds, broke down")
    model: Model = {"egn": base, "shortest_lead_days": None, "sources": _sources(base, own, series)}
    if shortest is not None:
        model["shortest_lead_days"] = int((shortest.valid[0] - shortest.runs[0]).astype(int)) + 1
    cases = _own_cases(model, own, series, settings)
    near = None if shortest is None else _cases(model, shortest, settings)
    if series.key.variable == "precip":
        return model | adaptive_precipitation.fit(cases, near or cases)
    return model | adaptive_temperature.fit(cases, near)


def _sources(base: Model, own: Record, series: Series) -> dict[str, dict[str, float]]:
    """Each source's weight in the ensemble mean, and its offset from the observations."""
    shares = dict.fromkeys(series.sources, 1e-9)
    for group, share in base["contribution"].items():
        shares[group if group in shares else group.rpartition("/")[0]] += max(share, 0.0)
    counts = {name: float(own.moments[name][0].max()) for name in shares}
    sources = {}
    for name, share in shares.items():
        weight = CONTRIBUTION_SHARE * share / sum(shares.values())
        weight += (1 - CONTRIBUTION_SHARE) * counts[name] / sum(counts.values())
        bias = 0.0 if "power" in base else float(np.nanmean(own.moments[name][1] - own.observed))
        sources[name] = {"weight": weight, "bias": bias}
    return sources


def _cases(model: Model, record: Record, settings: ModelSettings) -> Cases:
    sources = model["sources"]
    weights = [source["weight"] for source in sources.values()]
    means = [record.moments[name][1] - source["bias"] for name, source in sources.items()]
    mean, predictors = blend(means, weights), dict(record.around)
    if len(sources) > 1:
        predictors |= {
            f"departure:{name}": m - mean for name, m in zip(sources, means, strict=True)
        }
    if "power" in model["egn"]:
        squares = [
            record.moments[n][2] + (m - mean) ** 2 for n, m in zip(sources, means, strict=True)
        ]
        predictors |= {"mean": mean, "spread": np.sqrt(blend(squares, weights))}
    else:
        predictors["location"] = mean
    last_known = record.runs.astype(int) - settings.observation_lag_days
    return Cases(record.valid.astype(int), last_known, record.observed, predictors)


def _own_cases(model: Model, record: Record, series: Series, settings: ModelSettings) -> Cases:
    cases = _cases(model, record, settings)
    if "power" not in (base := model["egn"]):
        _, location, scale = gamma_normal.student(egn_parameters(base), egn_summary(base, series))
        cases.predictors.update(location=location, log_scale=np.log(scale))
    return cases


def _recent(model: Model, now: Situation, lead: int) -> tuple[Record, Series]:
    """The runs up to the issue date, without the observations that were not yet known."""
    key, sources = now.run.key._replace(lead_days=lead), list(model["sources"])
    record, issue = record_of(now.archive, key, sources), now.run.runs[0]
    window = slice(*np.searchsorted(record.runs, [issue - MEMORY_DAYS - lead, issue + 1]))
    record = record.take(window)
    observed = np.where(known(record.valid, issue, now.settings), record.observed, np.nan)
    observed[~record.present] = np.nan
    record = Record(record.runs, record.valid, observed, record.moments, record.around)
    return record, now.archive.series[key].take(window, sources)


def adaptive_quantiles(model: Model, now: Situation, levels: Floats) -> Floats:
    own = _own_cases(model, *_recent(model, now, now.run.key.lead_days), now.settings)
    near = None
    if lead := model["shortest_lead_days"]:
        near = _cases(model, _recent(model, now, lead)[0], now.settings)
    if "power" not in model["egn"]:
        return np.asarray(adaptive_temperature.quantiles(model, own, near, levels)[-1])
    return np.asarray(adaptive_precipitation.quantiles(model, own, near or own, levels)[-1])
