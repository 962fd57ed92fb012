"""Fit, predict and score xarray data, with the same code and numbers as the pipeline."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from egn_core.api import intake
from egn_core.api.arguments import Sites, validated
from egn_core.api.datasets import (
    FORECAST_DIMS,
    dataset_of_scenarios,
    labelled,
    table_of,
    valid_dates,
)
from egn_core.api.model import Model
from egn_core.api.units import StaleUnits
from egn_core.config.model_settings import ModelSettings
from egn_core.config.settings import Settings
from egn_core.data.archive import Day, all_runs, as_date
from egn_core.data.errors import EgnError
from egn_core.data.flags import DEGRADED, site_status, summarise_flags
from egn_core.data.inflow import FLOW
from egn_core.data.listing import describe_listing
from egn_core.inflow.diagnosis import NoInflow
from egn_core.inflow.runoff import Parameters
from egn_core.ingest.tables.context import Areas
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import by_fingerprint
from egn_core.methods.periods import Period
from egn_core.pipeline.chain import run_fitting
from egn_core.pipeline.engine import InMemoryStages
from egn_core.pipeline.geography import flow_areas, geography_of
from egn_core.pipeline.inflow import InflowInputs, basins_of
from egn_core.pipeline.replay import ReplayInputs, issue_all
from egn_core.system.threads import serial_algebra
from egn_core.verify import scores

Selections = Sequence[Mapping[str, Any]]


def fit(
    forecasts: Mapping[str, xr.Dataset],
    observations: xr.Dataset,
    *,
    method: str = "adaptive",
    exclude: Selections = (),
    accept: Selections = (),
    inflow: bool | Mapping[str, Any] = False,
    sites: Sites = None,
    **settings: Any,
) -> Model:
    """Fit on what was known at the last issue time. `settings` are the keys of `[model]`.

    Each source is a dataset over issue_time, lead_days, site and member. The observations are one
    over date and site. Variables are tmax, tmin and t2m in °C, and precip in mm. The usual other
    names are understood, and other `units` are converted. Both arguments are screened.
    `exclude` and `accept` list mappings with the keys of `[[exclude]]` and `[[accept]]`.
    `inflow` is True, or has the keys of `[inflow]`. It adds the variable flow, in m³/s. `sites` has
    the keys of `[sites.NAME]` for each site.
    """
    model = validated(ModelSettings, method=method, **settings)
    section = ({} if inflow else None) if isinstance(inflow, bool) else inflow
    chosen = validated(
        Settings, model=model, exclude=exclude, accept=accept, inflow=section, sites=sites or {}
    )
    stale, areas = StaleUnits(), flow_areas(chosen, None)
    blocks = intake.blocks_of(forecasts, stale, areas)
    observed = table_of(intake.checked_observations(observations, stale, areas))
    inputs = ReplayInputs.of(blocks, observed, all_runs(blocks)[-1:], chosen)
    if not inputs.observed:
        raise EgnError("No site and variable is in both arguments. Use the same names in both.")
    period, fits = Period(inputs.issues, inputs.issues[0], once=True), dict[str, list[Fit]]()
    cross_site = inputs.cross_site(period, [method], chosen)
    for shard in inputs.shards:
        stages = InMemoryStages(
            shard.screened, period, [method], inputs.inventory, model, cross_site=cross_site
        )
        for name, made in run_fitting(stages, [method])[1].items():
            fits.setdefault(name, []).extend(made)
    runoff = _calibrate_runoff(inputs, period, chosen) if chosen.inflow else {}
    return Model(blocks, observed, chosen, fits, as_date(period.refit), frozenset(stale), runoff)


def _calibrate_runoff(
    inputs: ReplayInputs, period: Period, settings: Settings
) -> dict[str, Parameters]:
    """A basin that can have no inflow is passed over. `predict` gives the reason in its flags."""
    parameters: dict[str, Parameters] = {}
    known = InflowInputs(geography_of(settings, None), parameters)
    for shard in inputs.shards:
        for basin in basins_of(shard, shard.sites, period, settings, known):
            with suppress(NoInflow), serial_algebra():
                basin.fitted(period.refit, [1])
    return parameters


def predict(
    model: Model,
    forecasts: Mapping[str, xr.Dataset],
    observations: xr.Dataset | None = None,
    *,
    scenarios: int | None = None,
) -> xr.Dataset:
    """Scenarios over issue_time, lead_days, site and member. `attrs["flags"]` lists shortcomings.

    `observations` replace those given to `fit`. Each run uses only those known on its issue date.
    Where screening found anything, however old, `attrs["set_aside"]` lists it. `attrs["inflow"]`
    gives the fit of each site's inflow model.
    """
    settings, fitted_on = model._settings, Day(model.fitted_on)
    if scenarios is not None:
        changed = validated(ModelSettings, **settings.model.model_dump() | {"scenarios": scenarios})
        settings = settings.model_copy(update={"model": changed})
    stale, areas = StaleUnits(model._stale_units), flow_areas(settings, None)
    blocks = intake.blocks_of(forecasts, stale, areas)
    issues, method = all_runs(blocks), settings.model.method
    if issues[0] < fitted_on:
        raise EgnError(
            f"The model was fitted on {fitted_on}, so its forecast of {issues[0]} would look "
            "ahead. Select later issue times, or fit on fewer."
        )
    observed = model._observations
    if observations is not None:
        observed = table_of(intake.checked_observations(observations, stale, areas))
    before = [block.take(slice(None), ~np.isin(block.runs, issues)) for block in model._blocks]
    inputs = ReplayInputs.of([*before, *blocks], observed, issues, settings)
    cached = by_fingerprint(fit for fits in model._fits.values() for fit in fits)
    known: dict[str, Any] = {"cached": cached, "runoff_parameters": dict(model._runoff_parameters)}
    result = issue_all(inputs, [method], settings, fitted_once=fitted_on, **known)
    made, of_inflow = result.forecasts, result.inflow_models[issues[-1]]
    listed = describe_listing(inputs.set_aside(issues[-1], settings))
    if not any(forecast.keys for forecast in made):
        raise EgnError(
            "All members are excluded or set aside. If they are sound, give `fit` an `accept` for "
            "them." + "".join(f"\n  {line}" for line in listed[:8])
        )
    flags = [flag for day in made for flag in day.flags]
    status = site_status((key.site for day in made for key in day.keys), flags)
    degraded = [site for site, level in status.items() if level == DEGRADED]
    about = {"method": method, "flags": summarise_flags(flags), "degraded_sites": degraded}
    more = {"set_aside": listed, "inflow": [f"{one.site}: {one.describe()}" for one in of_inflow]}
    return dataset_of_scenarios(made).assign_attrs(about | {n: v for n, v in more.items() if v})


def crps(forecasts: xr.Dataset, observations: xr.Dataset) -> xr.Dataset:
    """The CRPS of each issue time, lead and site. NaN where nothing was observed."""
    found = {
        name: xr.apply_ufunc(scores.crps, observed, members, input_core_dims=[[], ["member"]])
        for name, observed, members in _paired(forecasts, observations)
    }
    return labelled(xr.Dataset(found))


def rank_histogram(
    forecasts: xr.Dataset, observations: xr.Dataset, *, bins: int = 10
) -> xr.Dataset:
    """Counts by rank class, over all issue times, leads and sites. Ties are shared."""
    counts = {
        name: ("rank", scores.rank_histogram(observed.to_numpy(), members.to_numpy(), bins))
        for name, observed, members in _paired(forecasts, observations)
    }
    return xr.Dataset(counts, {"rank": np.arange(1, bins + 1)})


def _paired(
    forecasts: xr.Dataset, observations: xr.Dataset
) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    """For each variable in both, the observation of each valid day, and the members."""
    areas: Areas = {} if FLOW in getattr(forecasts, "data_vars", ()) else None
    members = intake.checked_forecasts(forecasts, "forecasts", set(), areas)
    observed, valid = intake.checked_observations(observations, set(), areas), valid_dates(members)
    observed = observed.reindex(date=np.unique(valid), site=members["site"]).sel(date=valid)
    if not (names := [str(name) for name in members.data_vars if name in observed]):
        raise EgnError("No variable is in both arguments. Use the same names in both.")
    for name in names:
        values = observed[name].drop_vars("date").transpose(*FORECAST_DIMS[:-1])
        yield name, values.astype(np.result_type(members[name], np.float32)), members[name]
