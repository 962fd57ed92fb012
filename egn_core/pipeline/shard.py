"""Some sites' history before and after screening, with the weather and the flow kept apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from egn_core import qc
from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Day
from egn_core.data.arrays import Dates
from egn_core.data.flags import Flag
from egn_core.data.inflow import FLOW
from egn_core.data.inventory import Inventory, flow_inventory, shard_inventory
from egn_core.data.usable import Usable
from egn_core.data.variables import WEATHER
from egn_core.methods.screened_archive import ScreenedArchive


class Part(NamedTuple):
    """The weather or the flow of a shard, with the rules that it is screened by."""

    raw: Archive
    findings: Sequence[qc.Finding]
    usable: Usable
    rules: qc.Rules

    @classmethod
    def of(cls, raw: Archive, findings: Sequence[qc.Finding], rules: qc.Rules) -> "Part":
        return cls(raw, findings, qc.usable(raw, findings, rules), rules)

    @property
    def archives(self) -> tuple[Archive, Archive]:
        """Before and after screening."""
        return self.raw, self.usable.archive


def find_faults(raw: Archive, settings: Settings) -> list[qc.Finding]:
    found = qc.screen(raw.of_variables(WEATHER), qc.Rules.of(settings))
    if settings.inflow:
        found += qc.screen_flow(raw.of_variables([FLOW]), qc.Rules.of_flow(settings))
    return found


def _by_part(
    findings: Sequence[qc.Finding], settings: Settings
) -> list[tuple[list[qc.Finding], qc.Rules]]:
    return [
        ([f for f in findings if f.variable != FLOW], qc.Rules.of(settings)),
        ([f for f in findings if f.variable == FLOW], qc.Rules.of_flow(settings)),
    ]


def listing(findings: Sequence[qc.Finding], issue: Day, settings: Settings) -> list[dict[str, Any]]:
    """All that is excluded, set aside or flagged, as known on a date."""
    weather, (of_flow, rules) = _by_part(findings, settings)
    once = rules.model_copy(update={"exclude": ()})
    return [*qc.listing(weather[0], issue, weather[1]), *qc.listing(of_flow, issue, once)]


@dataclass(frozen=True)
class Shard:
    """`screened` is what the methods and the verification work on."""

    weather: Part
    flow: Part | None
    screened: ScreenedArchive

    @classmethod
    def of(cls, raw: Archive, findings: Sequence[qc.Finding], settings: Settings) -> "Shard":
        of_weather, of_flow = _by_part(findings, settings)
        weather = Part.of(raw.of_variables(WEATHER), *of_weather)
        flow = Part.of(raw.of_variables([FLOW]), *of_flow) if settings.inflow else None
        usable = replace(weather.usable, flow=flow.usable if flow else None)
        return cls(weather, flow, ScreenedArchive(usable))

    @property
    def parts(self) -> list[Part]:
        return [self.weather, self.flow] if self.flow else [self.weather]

    @property
    def sites(self) -> list[str]:
        """Those that have forecasts."""
        return sorted({key.site for part in self.parts for key in part.raw.keys})

    @property
    def findings(self) -> list[qc.Finding]:
        return [finding for part in self.parts for finding in part.findings]

    def inventory(self, issues: Dates) -> Inventory:
        found = shard_inventory(*self.weather.archives, issues, self.weather.rules.lag)
        if self.flow:
            found += flow_inventory(*self.flow.archives, issues, self.flow.rules.lag)
        return found

    def quality_flags(self, issue: Day) -> list[Flag]:
        return [flag for part in self.parts for flag in qc.flags(part.findings, issue, part.rules)]
