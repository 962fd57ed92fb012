"""What the sites of a variable teach each other. It is learnt from a sample, and read by all."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date
from functools import cached_property

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Day, as_date
from egn_core.data.inventory import Inventory
from egn_core.data.seeds import fingerprint
from egn_core.methods.adaptive import hierarchy, precipitation_fit, temperature_fit
from egn_core.methods.adaptive.borrowing import Lenders
from egn_core.methods.adaptive.lessons import Lessons
from egn_core.methods.periods import Period, renewal_dates
from egn_core.methods.screened_archive import ScreenedArchive

# The sample is so many sites, evenly spaced by name, each with its latest so many runs.
SITES, RUNS = 32, 365
BIAS = "bias"


class RegionalPrior(Lenders):
    variable: str = ""
    made_on: date = date.min

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.model_dump_json())


def regional_prior_for(pools: Iterable[RegionalPrior], variable: str, on: Day) -> RegionalPrior:
    own = (pool for pool in pools if pool.variable == variable and pool.made_on <= as_date(on))
    return max(own, key=lambda pool: pool.made_on, default=RegionalPrior())


def fit_regional_priors(
    inventory: Inventory,
    period: Period,
    settings: ModelSettings,
    evidence_at: Callable[[Collection[str]], Iterable[ScreenedArchive]],
) -> list[RegionalPrior]:
    """Those that serve a period. `evidence_at` gives the shards that hold some sites."""
    samples = _samples(inventory, period)
    lessons: dict[tuple[str, Day], list[Lessons]] = {case: [] for case in samples}
    for screened in evidence_at({site for sites in samples.values() for site in sites}):
        for (variable, on), sites in samples.items():
            found = (_lessons(screened, site, variable, on, settings) for site in sites)
            lessons[variable, on] += filter(None, found)
    return [
        _pool(own, settings).model_copy(update={"variable": variable, "made_on": as_date(on)})
        for (variable, on), own in lessons.items()
    ]


def _samples(inventory: Inventory, period: Period) -> dict[tuple[str, Day], list[str]]:
    samples = {}
    for variable, sources in sorted(inventory.first_runs.items()):
        firsts = [(Day(day), site) for sites in sources.values() for site, day in sites.items()]
        for on in np.unique(renewal_dates(period, (period.refit - min(firsts)[0]).astype(int))):
            sites = sorted({site for first, site in firsts if first < on})
            places = np.linspace(0, len(sites) - 1, min(len(sites), SITES)).round().astype(int)
            samples[variable, on] = [sites[place] for place in places]
    return samples


def _lessons(
    screened: ScreenedArchive, site: str, variable: str, on: Day, settings: ModelSettings
) -> Lessons | None:
    """With the sources of each lead's latest runs."""
    keys = [key for key in screened.archive.keys if key[:2] == (site, variable)]
    runs = screened.archive.runs
    came = {
        key: {n: runs[(d > 0) & (runs <= on)] for n, d in screened.digests[key].items()}
        for key in keys
    }
    latest = max((own[-1] for by in came.values() for own in by.values() if len(own)), default=on)
    sources = {
        key: names
        for key, by_source in came.items()
        if (names := tuple(n for n, own in by_source.items() if (own > latest - 10).any()))
    }
    if not sources:
        return None
    found = Lessons.of(screened, sources, on, on, settings, RUNS)
    return found if any((~np.isnan(record.observed)).any() for record in found.records) else None


def _pool(sample: Sequence[Lessons], settings: ModelSettings) -> RegionalPrior:
    """Numerical trouble leaves the sites with the built-in prior."""
    if not sample:
        return RegionalPrior()
    sample = sorted(sample, key=lambda lessons: lessons.records[0].key)
    biases = np.array([lessons.bias(0.0) for lessons in sample])
    shared = float(np.median(biases) * (len(sample) - 1) / len(sample))
    fittings: list[hierarchy.Fitting[object]] = []
    try:
        with np.errstate(all="ignore"):
            for lessons in sample:
                blends = lessons.blends(shared, [{} for _ in lessons.records])
                cases = [b.cases(r, settings) for b, r in zip(blends, lessons.records, strict=True)]
                model = precipitation_fit if lessons.rain else temperature_fit
                fittings.append(model.fit(lessons.stack(cases)))
            region, own = hierarchy.together(fittings)
        sites = (
            (lessons.records[0].key.site, lessons.signature(), {**found, BIAS: [bias - shared]})
            for lessons, found, bias in zip(sample, own, biases.tolist(), strict=True)
        )
        return RegionalPrior.of({**region, BIAS: [shared]}, sites)
    except (ArithmeticError, ValueError):
        return RegionalPrior()
