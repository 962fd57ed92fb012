"""One issue date's scenarios: predict each series, then join them by ECC-Q."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from egn_core.errors import EgnError
from egn_core.forecast.archive import Archive, Day, Key, as_days
from egn_core.forecast.calibration import Calibration
from egn_core.forecast.fitting import Fit
from egn_core.forecast.flags import Flag
from egn_core.forecast.methods import METHODS, raw_quantiles
from egn_core.forecast.seeds import stream
from egn_core.forecast.settings import ModelSettings
from egn_core.forecast.templates import make_templates
from egn_core.forecast.training import Situation
from egn_core.model import ecc
from egn_core.model.arrays import Floats
from egn_core.variables import VARIABLES

# A precipitation scenario is flagged beyond this multiple of anything observed or forecast.
TAIL_FACTOR = 3.0


@dataclass(frozen=True)
class Forecast:
    """`values` is (key, scenario), in single precision."""

    issue: Day
    method: str
    keys: list[Key]
    values: Floats
    flags: list[Flag]


def make_forecast(
    archive: Archive, issue: Day, calibration: Calibration, settings: ModelSettings
) -> Forecast:
    runs = [series.between(issue, issue) for series in archive.series.values()]
    runs = [run for run in runs if run.sources]
    if not runs:
        raise EgnError(
            f"No source has any member for {issue}, so there is nothing to forecast from."
        )
    templates = make_templates(runs, calibration.fits, settings)
    size = templates.shape[1]
    values, flags = np.empty((len(runs), size), dtype=np.float32), []
    for row, run in enumerate(runs):
        now = Situation(run, archive, settings)
        quantiles, raised = _predict(now, calibration.fits.get(run.key), ecc.levels(size))
        rng = stream(settings.seed, "ties", *run.key, issue)
        values[row] = ecc.reorder(quantiles, templates[row], rng)
        flags += raised
    keys = [run.key for run in runs]
    _order_extremes(keys, values)
    return Forecast(issue, calibration.method, keys, values, flags)


def _predict(now: Situation, fit: Fit | None, levels: Floats) -> tuple[Floats, list[Flag]]:
    """One series' quantiles at ascending levels."""
    run = now.run
    raw = raw_quantiles(run.pooled()[0], levels)
    if fit is None or fit.model is None:
        return raw, fit.flags if fit else []
    with np.errstate(all="ignore"):
        quantiles = METHODS[fit.method].quantiles(fit.model, now, levels)
    if not np.isfinite(quantiles).all():
        message = "not calibrated: the model gave no finite forecast for these members"
        return raw, [*fit.flags, Flag("raw_fallback", message, *run.key)]
    limits, flags = VARIABLES[run.key.variable], fit.flags
    possible = np.sort(np.clip(quantiles, limits.lowest, limits.highest))
    if quantiles.min() < limits.lowest or quantiles.max() > limits.highest:
        flags.append(Flag("clipped", "a scenario was held to the physical limits", *run.key))
    precedent = max(fit.largest_observation or 0.0, float(run.pooled().max()))
    if run.key.variable == "precip" and possible[-1] > TAIL_FACTOR * precedent:
        message = f"the wettest scenario is over {TAIL_FACTOR:g} times any observation or member"
        flags.append(Flag("heavy_tail", message, *run.key))
    return possible, flags


def _order_extremes(keys: Sequence[Key], values: Floats) -> None:
    rows = {key: row for row, key in enumerate(keys)}
    for key, low in rows.items():
        high = rows.get(key._replace(variable="tmax"))
        if key.variable == "tmin" and high is not None:
            values[low], values[high] = ecc.order_extremes(values[low], values[high])


def forecast_from_table(table: pd.DataFrame, flags: Sequence[Flag] = ()) -> Forecast:
    """The inverse of `scenarios_table`, for one forecast."""
    size = int(table["member"].max())
    firsts = table.iloc[::size]
    keys = [Key(*key) for key in zip(*(firsts[name].tolist() for name in Key._fields), strict=True)]
    values = table["value"].to_numpy().reshape(len(keys), size)
    return Forecast(
        as_days(firsts["issue_time"])[0], firsts["source"].iloc[0], keys, values, [*flags]
    )


def scenarios_table(forecasts: Sequence[Forecast]) -> pd.DataFrame:
    """The scenarios table, in which `source` is the method and members count from 1."""
    series = pd.DataFrame(
        [(f.issue, *key, f.method, f.values.shape[1]) for f in forecasts for key in f.keys],
        columns=["issue_time", *Key._fields, "source", "size"],
    )
    series["issue_time"] = series["issue_time"].astype("datetime64[us]").dt.tz_localize("UTC")
    columns = ["issue_time", "lead_days", "site", "variable", "source"]
    table = series.loc[series.index.repeat(series["size"]), columns].reset_index(drop=True)
    table["member"] = np.concatenate([np.arange(1, size + 1) for size in series["size"]])
    table["value"] = np.concatenate([forecast.values.ravel() for forecast in forecasts])
    return table
