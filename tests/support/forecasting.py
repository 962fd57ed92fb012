"""Short ways to forecast from an archive.

Unless `screening` is asked for, every input is accepted, so that a test sees the method alone.
"""

import numpy as np
import pandas as pd

from egn_core.config.model_settings import ModelSettings
from egn_core.config.settings import Selection, Settings
from egn_core.methods.fits import Calibration
from egn_core.pipeline.replay import ReplayInputs, issue_all, replay


def observations_of(archive):
    parts = [
        pd.DataFrame({"date": dates, "site": site, "variable": variable, "value": values})
        for (site, variable), (dates, values) in archive.observed.items()
    ]
    return pd.concat(parts, ignore_index=True)


def settings_for(archive, screening=False, exclude=(), **model):
    names = () if screening else (None, *(block.source for block in archive.blocks))
    accept = [Selection(source=name) for name in names]
    return Settings(model=ModelSettings(**model), accept=accept, exclude=exclude)


def issue(archive, method, day=None, **settings):
    """The forecast of one day, by default the last, and its calibration."""
    day, settings = archive.runs[-1] if day is None else day, settings_for(archive, **settings)
    inputs = ReplayInputs.of(archive.blocks, observations_of(archive), np.array([day]), settings)
    made = issue_all(inputs, [method], settings)
    calibration = made.calibrations[0][1] if made.calibrations else Calibration(method, {}, [])
    return made.forecasts[0], calibration


def forecasts_from(archive, method, first_day, *, fit_once=False, **settings):
    tables, settings = (archive.blocks, observations_of(archive)), settings_for(archive, **settings)
    return replay(*tables, first_day, [method], settings, fit_once=fit_once).forecasts


def replayed(archive, method, first, **options):
    """The observations and 100 scenarios of an archive's first series, from run number `first`."""
    made = forecasts_from(archive, method, archive.runs[first], scenarios=100, **options)
    values = np.array([f.values[0] for f in made if f.issue >= archive.runs[first]])
    return archive.series[archive.keys[0]].observed[first:], values


def codes(flagged):
    return {flag.code for flag in flagged.flags}
