"""The second stage, which makes `adaptive`: one fit for all leads of a site and variable."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.seeds import fingerprint
from egn_core.methods.adaptive import hierarchy, precipitation_fit, temperature_fit
from egn_core.methods.adaptive.adaptive_method import (
    AdaptivePrecipitation,
    AdaptiveTemperature,
    with_first_stage,
)
from egn_core.methods.adaptive.lessons import Lessons
from egn_core.methods.adaptive.pools import BIAS, RegionalPrior, regional_prior_for
from egn_core.methods.adaptive.predictors import SeriesRuns
from egn_core.methods.base import FittedModel
from egn_core.methods.egn.model import GammaNormal
from egn_core.methods.egn.power import is_wet
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import FEWEST_WET_DAYS, CachedFits, attempted, with_model
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.training import FitJob
from egn_core.system.threads import in_threads, serial_algebra


def fit_second_stage(
    screened: ScreenedArchive,
    jobs: Sequence[FitJob],
    first: Sequence[Fit],
    pools: Sequence[RegionalPrior],
    settings: ModelSettings,
    cached: CachedFits,
) -> list[Fit]:
    """A fit for each job, given its `egn` fit."""

    def fit_site(pairs: list[tuple[FitJob, Fit]]) -> list[Fit]:
        # Those who set `min_training_days` get no model where `egn` has none.
        own = [pair for pair in pairs if pair[1].model or not settings.min_training_days]
        made = (
            {fit.key: fit for fit in _fits(screened, own, pools, settings, cached)} if own else {}
        )
        return [
            made.get(job.key)
            or base.model_copy(
                update={"method": "adaptive", "fingerprint": fingerprint(base.fingerprint)}
            )
            for job, base in pairs
        ]

    sites = groupby(zip(jobs, first, strict=True), lambda p: (*p[0].key[:2], p[0].issues[0]))
    with serial_algebra():
        return [fit for fits in in_threads(fit_site, [[*p] for _, p in sites]) for fit in fits]


def _fits(
    screened: ScreenedArchive,
    pairs: Sequence[tuple[FitJob, Fit]],
    pools: Sequence[RegionalPrior],
    settings: ModelSettings,
    cached: CachedFits,
) -> list[Fit]:
    (job, _), bases = pairs[0], [base for _, base in pairs]
    left_out = [_left_out(screened, *pair, settings) for pair in pairs]
    sources = {
        own.key: tuple(name for name in own.arriving if name not in gone)
        for (own, _), gone in zip(pairs, left_out, strict=True)
    }
    lessons = Lessons.of(screened, sources, job.second_stage_on, job.issues[0], settings)
    pool = regional_prior_for(pools, job.key.variable, job.second_stage_on)
    digest = fingerprint(pool.digest, *(base.fingerprint for base in bases), *lessons.content())
    digests = [fingerprint(digest, key) for key in sources]
    if all(own in cached for own in digests):
        return [cached[own] for own in digests]
    models = attempted(lambda: _models(screened, lessons, pool, bases, settings))
    notes = _youth(lessons, settings)
    return [
        with_model(
            Fit(
                key=record.key,
                method="adaptive",
                fitted_on=str(job.second_stage_on),
                fingerprint=digests[row],
                training_days=int((~np.isnan(record.observed)).sum()),
                sources=sources[record.key],
                largest_observation=float(lessons.past[1].max()) if len(lessons.past[1]) else None,
                notes=notes,
                left_out=left_out[row],
                young=_young_sources(record, settings),
            ),
            models if isinstance(models, str) else models[row],
        )
        for row, record in enumerate(lessons.records)
    ]


def _left_out(
    screened: ScreenedArchive, job: FitJob, base: Fit, settings: ModelSettings
) -> dict[str, str]:
    """A source that has never varied is left out, if another one has."""
    if settings.min_training_days:
        return base.left_out
    runs, constant = screened.archive.runs <= job.second_stage_on, []
    for name in base.left_out:
        means = screened.moments[job.key][name][1, runs & screened.present(job.key, (name,))]
        constant += [name] if len(means) >= settings.enough_days and np.ptp(means) < 1e-4 else []
    return {} if len(constant) == len(job.arriving) else {n: base.left_out[n] for n in constant}


def _youth(lessons: Lessons, settings: ModelSettings) -> tuple[tuple[str, str], ...]:
    observed = max((r.observed[~np.isnan(r.observed)] for r in lessons.records), key=len)
    wet = int(is_wet(observed, settings.wet_threshold_mm).sum())
    if len(observed) < settings.enough_days:
        has = f"{len(observed)} past days with both a forecast and a telling observation"
    elif lessons.rain and wet < FEWEST_WET_DAYS:
        has = f"{wet} wet days"
    elif not lessons.varied:
        has = "forecasts that never varied"
    else:
        return ()
    return (("short_history", f"learnt from only {has}, so it leans on other sites and the prior"),)


def _young_sources(record: SeriesRuns, settings: ModelSettings) -> dict[str, int]:
    """Those with few training days, where another has enough."""
    held = ~np.isnan(record.observed)
    days = {name: int((held & (own[0] > 0)).sum()) for name, own in record.moments.items()}
    young = {name: count for name, count in days.items() if count < settings.enough_days}
    return young if len(young) < len(days) else {}


def _contributions(base: GammaNormal | None) -> dict[str, float]:
    if base is None:
        return {}
    found = dict.fromkeys(base.sources, 0.0)
    for group in base.member_groups:
        found[group.source] += max(base.contribution[group.name], 0.0)
    return found


def _models(
    screened: ScreenedArchive,
    lessons: Lessons,
    pool: RegionalPrior,
    first: Sequence[Fit],
    settings: ModelSettings,
) -> list[FittedModel]:
    records, bases = lessons.records, [fit.gamma_normal for fit in first]
    borrowed = pool.lend(records[0].key.site, lessons.signature())
    blends = lessons.blends(borrowed.get(BIAS, [0.0])[0], [*map(_contributions, bases)])
    cases = [blend.cases(record, settings) for blend, record in zip(blends, records, strict=True)]
    if lessons.rain:
        amounts = hierarchy.alone(precipitation_fit.fit(lessons.stack(cases)), borrowed)
        return [
            AdaptivePrecipitation(egn=base, **blend._asdict(), **dict(stage))
            for base, blend, stage in zip(bases, blends, amounts, strict=True)
        ]
    cases = [
        with_first_stage(own, base, screened.archive, record)
        for own, base, record in zip(cases, bases, records, strict=True)
    ]
    stages = hierarchy.alone(temperature_fit.fit(lessons.stack(cases)), borrowed)
    return [
        AdaptiveTemperature(
            egn=base,
            sources=dict(blend.sources),
            climate=blend.climate,
            shortest_lead_days=records[0].key.lead_days if row else None,
            shortest_sources=dict(blends[0].sources) if row else {},
            **dict(stage),
        )
        for row, (base, blend, stage) in enumerate(zip(bases, blends, stages, strict=True))
    ]
