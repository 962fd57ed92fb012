"""The regional prior: what the sites of a variable have in common, learnt from a sample of them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date
from functools import cached_property

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Day, as_date
from egn_core.data.frozen import Frozen
from egn_core.data.inventory import Inventory
from egn_core.data.seeds import fingerprint
from egn_core.methods.adaptive.pooling import regional_departure
from egn_core.methods.adaptive.site_fit import SiteFit
from egn_core.methods.adaptive.site_record import SiteRecord
from egn_core.methods.fitting import attempted
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.periods import Period, renewal_dates
from egn_core.methods.screened_archive import ScreenedArchive

# To bound the work, the sample has so many sites, evenly spaced by name, with so many runs each.
SITES, RUNS = 32, 365
# A site enters with the sources that came in the last so many days of its record.
LATEST_DAYS = 10

# Gives the screened shards that hold some sites.
ShardLoader = Callable[[Collection[str]], Iterable[ScreenedArchive]]


class RegionalPrior(Frozen):
    """The region's `departures` from the built-in prior, or the `failure` that left it without."""

    variable: str = ""
    made_on: date = date.min
    departures: dict[str, tuple[float, ...]] = {}
    failure: str | None = None

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.model_dump_json())


def regional_prior_for(priors: Iterable[RegionalPrior], variable: str, on: Day) -> RegionalPrior:
    """The latest one up to a date."""
    own = (prior for prior in priors if prior.variable == variable and prior.made_on <= as_date(on))
    return max(own, key=lambda prior: prior.made_on, default=RegionalPrior())


def fit_regional_priors(
    inventory: Inventory,
    period: Period,
    settings: ModelSettings,
    hyper: Hyperparameters,
    load_shards: ShardLoader,
) -> list[RegionalPrior]:
    """Those that serve a period: one for each variable and each date on which it is renewed."""
    samples = _samples(inventory, period)
    records: dict[tuple[str, Day], list[SiteRecord]] = {case: [] for case in samples}
    for screened in load_shards({site for sites in samples.values() for site in sites}):
        for (variable, on), sites in samples.items():
            found = (_record(screened, site, variable, on, settings) for site in sites)
            records[variable, on] += filter(None, found)
    return [_fit(own, variable, on, hyper) for (variable, on), own in records.items()]


def _samples(inventory: Inventory, period: Period) -> dict[tuple[str, Day], list[str]]:
    samples = {}
    for variable, sources in sorted(inventory.first_runs.items()):
        firsts = [(Day(day), site) for sites in sources.values() for site, day in sites.items()]
        for on in np.unique(renewal_dates(period, (period.refit - min(firsts)[0]).astype(int))):
            sites = sorted({site for first, site in firsts if first < on})
            places = np.linspace(0, len(sites) - 1, min(len(sites), SITES)).round().astype(int)
            samples[variable, on] = [sites[place] for place in places]
    return samples


def _record(
    screened: ScreenedArchive, site: str, variable: str, on: Day, settings: ModelSettings
) -> SiteRecord | None:
    """With the sources of each lead's latest runs."""
    keys = [key for key in screened.archive.keys if key[:2] == (site, variable)]
    runs = screened.archive.runs
    came = {
        key: {n: runs[there & (runs <= on)] for n, there in screened.arrivals[key].items()}
        for key in keys
    }
    latest = max((own[-1] for by in came.values() for own in by.values() if len(own)), default=on)
    sources = {
        key: names
        for key, by_source in came.items()
        if (names := tuple(n for n, own in by_source.items() if (own > latest - LATEST_DAYS).any()))
    }
    if not sources:
        return None
    found = SiteRecord.of(screened, sources, on, on, settings, RUNS)
    return found if not np.isnan(found.observed).all() else None


def _fit(
    sample: Sequence[SiteRecord], variable: str, on: Day, hyper: Hyperparameters
) -> RegionalPrior:
    about = {"variable": variable, "made_on": as_date(on)}

    def fit() -> RegionalPrior:
        ordered = sorted(sample, key=lambda record: record.key)
        sites = [SiteFit(record, {}, hyper).posterior() for record in ordered]
        departures = regional_departure(sites, hyper.region) if sites else {}
        return RegionalPrior.from_json(about | {"departures": departures})

    found = attempted(fit)
    return RegionalPrior.from_json(about | {"failure": found}) if isinstance(found, str) else found
