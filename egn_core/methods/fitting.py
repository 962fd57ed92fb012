"""Fit the first stage of a shard's series, or say why one cannot be. No fit is made twice."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from pydantic import ValidationError

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Key, Series, highest_of
from egn_core.data.arrays import Floats
from egn_core.data.seeds import fingerprint, stream
from egn_core.methods.base import FittedModel
from egn_core.methods.egn.power import is_wet
from egn_core.methods.egn.splits import Split, groups_of, split_sources
from egn_core.methods.fits import Fit
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.table import FIRST_STAGES, METHODS
from egn_core.methods.training import CannotFit, FitJob, TrainingSet, is_constant, training_data
from egn_core.system.threads import in_threads, serial_algebra

# Judgement: fewer wet days cannot give a distribution of amounts.
FEWEST_WET_DAYS = 10
# Raise this with any change to the code that alters a forecast, in quality control and the copula
# too. Stored fits are then not reused, and a backfill issues the stored days again.
FITTING_VERSION = 6

# Fits by their fingerprint. One is reused only where that shows the very same data and settings.
CachedFits = Mapping[str, Fit]
Made = TypeVar("Made")


def by_fingerprint(fits: Iterable[Fit]) -> dict[str, Fit]:
    return {fit.fingerprint: fit for fit in fits}


def fit_first_stage(
    screened: ScreenedArchive,
    jobs: Sequence[FitJob],
    method: str,
    splits: Sequence[Split],
    settings: ModelSettings,
    hyper: Hyperparameters,
    cached: CachedFits,
) -> list[Fit]:
    """A first stage for each job. It needs no other lead than the job's own."""
    chosen = settings.model_dump_json(exclude={"method", "scenarios"})
    made = dict(cached)

    def fit(job: FitJob) -> Fit:
        training = training_data(screened, job, settings)
        grouped = job.arriving if METHODS[method].uses_groups else ()
        split = split_sources(splits, job.key.variable, grouped, settings)
        series, rows = training.series, training.rows
        members = [screened.digests[job.key][name][rows] for name in job.arriving]
        data = series.runs[rows], series.observed[rows], training.climate, *members
        digest = fingerprint(FITTING_VERSION, method, *job[:3], split, chosen, hyper.emos, *data)
        if digest not in made:
            blank = Fit(
                key=job.key,
                method=method,
                fitted_on=str(job.fitted_on),
                fingerprint=digest,
                training_days=int(rows.sum()),
            )
            made[digest] = _first_stage(blank, training, job.arriving, split, settings, hyper)
        return made[digest]

    with serial_algebra():
        return list(in_threads(fit, jobs))


def attempted(fit: Callable[[], Made]) -> Made | str:
    """What it makes, or why not: numerical trouble never ends in an exception."""
    try:
        with np.errstate(all="ignore"):
            return fit()
    except CannotFit as reason:
        return str(reason)
    except (ArithmeticError, ValueError) as error:
        cause = "a parameter is not finite" if isinstance(error, ValidationError) else error
        return f"the fit broke down ({cause})"


def with_model(blank: Fit, model: FittedModel | str) -> Fit:
    if isinstance(model, str):
        return _left_raw(blank, model)
    moving = (
        ()
        if model.converged
        else (("not_converged", "the fit had not converged when its iterations ended"),)
    )
    return blank.model_copy(update={"model": model, "notes": (*blank.notes, *moving)})


def _left_raw(blank: Fit, reason: str) -> Fit:
    return blank.model_copy(
        update={"notes": (("raw_fallback", f"the series is not calibrated: {reason}"),)}
    )


def _first_stage(
    blank: Fit,
    training: TrainingSet,
    arriving: tuple[str, ...],
    split: tuple[str, ...],
    settings: ModelSettings,
    hyper: Hyperparameters,
) -> Fit:
    key = blank.key
    if fault := _unobserved(training.series.observed[training.rows], key, settings):
        return _left_raw(blank, fault)
    series = training.series.take(training.rows, arriving)
    members = {name: values for name, (_, values) in series.sources.items()}
    faults = {n: _uninformative(members.get(n, np.empty((0, 1))), key, settings) for n in arriving}
    left_out = {name: fault for name, fault in faults.items() if fault}
    blank = blank.model_copy(update={"left_out": left_out})
    if not (sources := tuple(name for name in arriving if name not in left_out)):
        return _left_raw(blank, "no source has usable history")
    if left_out:
        series = series.take(np.any([series.sources[n].present for n in sources], axis=0), sources)
        if fault := _unobserved(series.observed, key, settings):
            return _left_raw(blank, fault)
    split = tuple(name for name in split if name in sources and _can_split(series, name, settings))
    rng = stream(settings.seed, "fit", *key, blank.fitted_on)
    about = {
        "training_days": len(series.runs),
        "sources": sources,
        "largest_observation": float(training.climate.max()),
    }
    fitter = FIRST_STAGES[blank.method]
    model = attempted(lambda: fitter(series, training.climate, split, settings, hyper, rng))
    return with_model(blank.model_copy(update=about), model)


def _unobserved(observed: Floats, key: Key, settings: ModelSettings) -> str | None:
    if len(observed) < settings.enough_days:
        return (
            f"the method needs {settings.enough_days} past days with both a forecast and an "
            f"observation, and has {len(observed)}"
        )
    fault = _uninformative(observed[:, None], key, settings)
    return fault and f"the observation {fault}"


def _uninformative(values: Floats, key: Key, settings: ModelSettings) -> str | None:
    """Why nothing can be learnt from `values` (run, member), if that is so."""
    highest = highest_of(values)
    highest = highest[~np.isnan(highest)]
    if len(highest) < settings.enough_days:
        return f"has {len(highest)} of the {settings.enough_days} past days that it needs"
    if key.variable == "precip":
        wet = int(is_wet(highest, settings.wet_threshold_mm).sum())
        if wet < FEWEST_WET_DAYS:
            return f"is wet on {wet} training days, and {FEWEST_WET_DAYS} are needed"
    return "is the same on every training day" if is_constant(highest) else None


def _can_split(series: Series, source: str, settings: ModelSettings) -> bool:
    halves = groups_of([source], [source])
    return not any(_uninformative(half.values(series), series.key, settings) for half in halves)
