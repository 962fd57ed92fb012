"""The golden numbers: what each method fits and forecasts on one small synthetic archive.

After a deliberate change, record them again with `python -m tests.support.golden`. That is refused
when fitted numbers have changed and `FITTING_VERSION` has not, because a store would then mix fits
of the old code with fits of the new.
"""

import json
import sys
from pathlib import Path

import numpy as np

from egn_core.methods.fitting import FITTING_VERSION
from tests.support import simulated
from tests.support.forecasting import issue

FILE = Path(__file__).parents[1] / "methods" / "golden.json"
METHODS = ("raw", "egn", "emos", "adaptive")
# Wide enough for another processor's rounding, and far below any change of a formula.
TOLERANCE = {"rtol": 1e-4, "atol": 1e-5}


def computed(method):
    """The fitted numbers and the scenarios of each series, on the archive's last day."""
    archive = simulated.archive(150, variables=["tmax", "precip"], leads=2, sites=("a", "b"))
    forecast, calibration = issue(archive, method, scenarios=7)
    fits = {key: fit.model.to_json() for key, fit in calibration.fits.items()}
    return {
        "fitted": {_name(key): _numbers_in(model) for key, model in fits.items()},
        "scenarios": {
            _name(key): _numbers_in(values.tolist())
            for key, values in zip(forecast.keys, forecast.values, strict=True)
        },
    }


def recorded():
    return json.loads(FILE.read_text())


def differing(new, old):
    """The names of the series whose numbers are not the same in both."""
    return sorted(name for name in {*new, *old} if not _same(new.get(name), old.get(name)))


def record(numbers, file=FILE, version=FITTING_VERSION):
    if file.exists():
        old = json.loads(file.read_text())
        known = [method for method in numbers if method in old]
        changed = [m for m in known if differing(numbers[m]["fitted"], old[m]["fitted"])]
        if changed and version <= old["fitting_version"]:
            sys.exit(f"The fitted numbers of {', '.join(changed)} changed: raise FITTING_VERSION.")
    text = json.dumps({"fitting_version": version, **numbers}, indent=1)
    file.write_text(
        text.replace(",\n    ", ", ").replace("\n    ", "").replace("\n   ]", "]") + "\n"
    )


def _same(new, old):
    comparable = new is not None and old is not None and len(new) == len(old)
    return comparable and np.allclose(new, old, **TOLERANCE)


def _name(key):
    return f"{key.site} {key.variable} lead {key.lead_days}"


def _numbers_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers_in(item)]
    return [float(f"{value:.7g}")] if isinstance(value, float) else []


if __name__ == "__main__":
    record({method: computed(method) for method in METHODS})
