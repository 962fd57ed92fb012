"""Seeded climates with forecasts, as plain arrays that a test can spoil."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Block, Day, Key
from egn_core.qc import Rules, flags, listing, screen, usable

FIRST = Day("2021-01-01")
# Mean, seasonal range and daily spread of temperature; wetness and its seasonal range.
CLIMATES = {
    "temperate": (8, 12, 3.5, 0.2, 0.0),
    "arctic": (-15, 20, 6.0, -0.4, 0.2),
    "tropics": (27, 1, 0.6, 0.8, 0.3),
    "monsoon": (26, 5, 1.5, -0.6, 2.8),
    "desert": (24, 11, 2.5, -1.9, 0.3),
}


@dataclass
class World:
    """Days by (site, variable), and (lead, run, member) by (source, site, variable)."""

    observed: dict
    members: dict
    settings: dict = field(default_factory=dict)

    @property
    def rules(self):
        return Rules.of(Settings(**self.settings))

    def archive(self, until=None, sites=None):
        """As it is known on day `until`."""
        stations = self.settings.get("stations", {})
        names = sites and {*sites, *(name for site in sites for name in stations.get(site, ()))}
        observed_days = None if until is None else until + 1 - self.rules.lag
        rows = [
            pd.DataFrame({"date": FIRST + np.arange(len(values)), "value": values})
            .assign(site=site, variable=variable)[:observed_days]
            .dropna()
            for (site, variable), values in self.observed.items()
            if not names or site in names
        ]
        blocks = []
        for (source, site, variable), values in self.members.items():
            known = values[:, : None if until is None else until + 1].astype(np.float32)
            leads, runs, members = (
                np.flatnonzero(~np.isnan(known).all(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1))
            )
            if len(runs) and (not names or site in names):
                keys = [Key(site, variable, int(lead) + 1) for lead in leads]
                kept = known[np.ix_(leads, runs, members)]
                blocks.append(Block(source, keys, FIRST + runs, members, kept))
        return Archive(blocks, pd.concat(rows))

    def screened(self, until=None):
        archive = self.archive(until)
        findings = screen(archive, self.rules)
        return Screened(findings, usable(archive, findings, self.rules), self.rules)


@dataclass
class Screened:
    findings: list
    usable: object
    rules: Rules

    def flags(self, day):
        return flags(self.findings, FIRST + day, self.rules)

    def codes(self, day):
        return {flag.code for flag in self.flags(day)}

    def listing(self, day):
        return listing(self.findings, FIRST + day, self.rules)

    def learnt(self, day, variable, site="a"):
        """The observations that a forecast of that day learns from, by day."""
        version = [v for v in self.usable.versions[site, variable] if v.since <= FIRST + day][-1]
        values = pd.Series(version.values, (version.dates - FIRST).astype(int))
        return values.loc[: day - self.rules.lag]

    def unverified(self, variable, site="a"):
        return set((self.usable.unverified[site, variable] - FIRST).astype(int).tolist())

    def lost_runs(self, source, variable, site="a"):
        series = self.usable.archive.series[Key(site, variable, 1)]
        return set((series.runs[~series.sources[source].present] - FIRST).astype(int).tolist())


def world(variables=("tmax", "precip"), days=300, climate="temperate", **options):
    """Options are `sites`, `sources` (members by name), `leads`, `seed` and `miss`.

    `miss` sizes each source's own error. By default the gauge's noise outweighs it, so that all
    sources count as one witness.
    """
    rng, leads = np.random.default_rng(options.get("seed", 0)), options.get("leads", 7)
    valid = np.arange(leads)[:, None] + np.arange(days)
    season = -np.cos(2 * np.pi * np.arange(days + leads) / 365.25)
    mean, swing, spread, wetness, wet_swing = CLIMATES[climate]

    def weather(variable, latent, season):
        if variable == "precip":
            return np.round(4 * np.maximum(latent + wetness + wet_swing * season, 0) ** 1.7, 1)
        return np.round(mean + swing * season + spread * latent, 1)

    observed, members = {}, {}
    for site in options.get("sites", "a"):
        for variable in variables:
            memory = 0.3 if variable == "precip" else 0.7
            noise = rng.standard_normal((2, days + leads))
            signal = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise[0])
            observed[site, variable] = weather(variable, signal + 0.35 * noise[1], season)[:days]
            for source, size in options.get("sources", {"x": 10}).items():
                error = (0.15 + 0.05 * np.arange(leads))[:, None, None]
                shared, own = (rng.standard_normal((leads, days, n)) for n in (1, size))
                latent = signal[valid][..., None] + error * (
                    options.get("miss", 0.6) * shared + own
                )
                members[source, site, variable] = weather(variable, latent, season[valid, None])
    return World(observed, members)
