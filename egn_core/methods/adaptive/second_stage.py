"""The second stage for a shard: one fit for all leads of each site and variable, made once."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.seeds import fingerprint
from egn_core.methods.adaptive.region import RegionalPrior, regional_prior_for
from egn_core.methods.adaptive.series_runs import SeriesRuns
from egn_core.methods.adaptive.site_fit import SiteFit
from egn_core.methods.adaptive.site_record import SiteRecord
from egn_core.methods.egn.power import is_wet
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import FEWEST_WET_DAYS, CachedFits, attempted, with_model
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.training import FitJob, is_constant
from egn_core.system.threads import in_threads, serial_algebra

# A lead's job, and its fit of the paper's model.
FirstStage = tuple[FitJob, Fit]


def fit_second_stage(
    screened: ScreenedArchive,
    jobs: Sequence[FitJob],
    first: Sequence[Fit],
    regional_priors: Sequence[RegionalPrior],
    settings: ModelSettings,
    hyper: Hyperparameters,
    cached: CachedFits,
) -> list[Fit]:
    """A fit for each job, given its `first` stage."""

    def fit_site(leads: list[FirstStage]) -> list[Fit]:
        # Those who set `min_training_days` get no model where `egn` has none.
        own = [(job, fit) for job, fit in leads if fit.model or not settings.min_training_days]
        fits = _fit_site(screened, own, regional_priors, settings, hyper, cached) if own else []
        made = {fit.key: fit for fit in fits}
        return [made.get(job.key) or _relabelled(fit) for job, fit in leads]

    sites = groupby(zip(jobs, first, strict=True), lambda p: (*p[0].key[:2], p[0].issues[0]))
    with serial_algebra():
        return [fit for fits in in_threads(fit_site, [[*p] for _, p in sites]) for fit in fits]


def _relabelled(first: Fit) -> Fit:
    """A first stage without a model, as the fit of `adaptive`. Its notes say why there is none."""
    changed = {"method": "adaptive", "fingerprint": fingerprint(first.fingerprint)}
    return first.model_copy(update=changed)


def _fit_site(
    screened: ScreenedArchive,
    leads: Sequence[FirstStage],
    regional_priors: Sequence[RegionalPrior],
    settings: ModelSettings,
    hyper: Hyperparameters,
    cached: CachedFits,
) -> list[Fit]:
    job, first = leads[0][0], [fit for _, fit in leads]
    left_out = {own.key: _left_out(screened, own, fit, settings) for own, fit in leads}
    sources = {
        own.key: tuple(name for name in own.arriving if name not in left_out[own.key])
        for own, _ in leads
    }
    record = SiteRecord.of(screened, sources, job.second_stage_on, job.issues[0], settings)
    region = regional_prior_for(regional_priors, job.key.variable, job.second_stage_on)
    digest = fingerprint(hyper, region.digest, *(f.fingerprint for f in first), *record.content())
    digests = [fingerprint(digest, key) for key in sources]
    if all(own in cached for own in digests):
        return [cached[own] for own in digests]
    egn = [fit.gamma_normal for fit in first]
    models = attempted(
        lambda: SiteFit(record, region.departures, hyper).models(egn, screened.archive)
    )
    notes = (*_short_history(record, settings), *_no_region(region))
    blanks = [
        Fit(
            key=series.key,
            method="adaptive",
            fitted_on=str(job.second_stage_on),
            fingerprint=own_digest,
            training_days=int((~np.isnan(series.observed)).sum()),
            sources=sources[series.key],
            largest_observation=float(record.past[1].max()) if len(record.past[1]) else None,
            notes=notes,
            left_out=left_out[series.key],
            young=_young_sources(series, settings),
        )
        for series, own_digest in zip(record.series, digests, strict=True)
    ]
    if isinstance(models, str):
        return [with_model(blank, models) for blank in blanks]
    return [*map(with_model, blanks, models)]


def _left_out(
    screened: ScreenedArchive, job: FitJob, first: Fit, settings: ModelSettings
) -> dict[str, str]:
    """A source that has never varied is left out, if another one has."""
    if settings.min_training_days:
        return first.left_out
    runs, constant = screened.archive.runs <= job.second_stage_on, []
    for name in first.left_out:
        means = screened.moments[job.key][name][1, runs & screened.present(job.key, (name,))]
        constant += [name] if len(means) >= settings.enough_days and is_constant(means) else []
    return {} if len(constant) == len(job.arriving) else {n: first.left_out[n] for n in constant}


def _short_history(record: SiteRecord, settings: ModelSettings) -> list[tuple[str, str]]:
    """A note if even the lead with most training days has too little to learn from."""
    series = max(record.series, key=lambda own: (~np.isnan(own.observed)).sum())
    trains = ~np.isnan(series.observed)
    wet = int(is_wet(series.observed[trains] ** 2, settings.wet_threshold_mm).sum())
    means = [own[1, trains & (own[0] > 0)] for own in series.moments.values()]
    if trains.sum() < settings.enough_days:
        has = f"{trains.sum()} past days with both a forecast and a usable observation"
    elif record.key.variable == "precip" and wet < FEWEST_WET_DAYS:
        has = f"{wet} wet days"
    elif all(is_constant(own) for own in means if len(own)):
        has = "forecasts that never varied"
    else:
        return []
    rest = "so it relies on the other sites and on built-in coefficients"
    return [("short_history", f"the calibration has learnt from only {has}, {rest}")]


def _no_region(region: RegionalPrior) -> list[tuple[str, str]]:
    message = (
        f"the series is calibrated without the help of the other sites, because {region.failure}"
    )
    return [("no_regional_prior", message)] if region.failure else []


def _young_sources(series: SeriesRuns, settings: ModelSettings) -> dict[str, int]:
    """Those with few training days, where another has enough."""
    trains = ~np.isnan(series.observed)
    days = {name: int((trains & (own[0] > 0)).sum()) for name, own in series.moments.items()}
    young = {name: count for name, count in days.items() if count < settings.enough_days}
    return young if len(young) < len(days) else {}
