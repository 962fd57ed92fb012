"""Flag the sources, members and series that usually come, or are asked for, and are absent."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from egn_core.config.settings import Config, Selection, Settings
from egn_core.data.archive import Archive, Day, Key, as_date
from egn_core.data.arrays import Dates, Ints
from egn_core.data.flags import DEGRADED, NOTE, Flag
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW
from egn_core.data.inventory import MEMORY_DAYS, Availability, Inventory

# The flags which say that all or part of a source's run, or of its history, is absent.
_OF_ABSENCE = {
    *("source_missing", "members_missing", "run_incomplete", "off_grid", "source_limited"),
    *("source_left_out", "short_history", "inflow_missing"),
}


def with_optional(forecast: Forecast, optional: Collection[str]) -> Forecast:
    """The same forecast, in which the absence of an `optional` source is only a note."""
    flags = [
        flag._replace(level=NOTE) if flag.source in optional and flag.code in _OF_ABSENCE else flag
        for flag in forecast.flags
    ]
    return replace(forecast, flags=flags)


def source_flags(
    available: Availability,
    issue: Day,
    exclude: Sequence[Selection],
    expected: Collection[str] = (),
    reasons: Mapping[str, str] | None = None,
) -> list[Flag]:
    """`expected` names sources that must come even if they have not lately.

    `reasons` says why a source did not, where that is known.
    """
    why = {name: f": {reason}" for name, reason in (reasons or {}).items()}
    return [
        Flag("source_missing", f"nothing came from {name}{why.get(name, '')}", source=name)
        for name in sorted({*expected, *available.recent} - set(available.arrived))
        if not any(selection.covers(name, None, None, as_date(issue)) for selection in exclude)
    ]


def shortfall_flags(config: Config, basins: Collection[str], keys: Sequence[Key]) -> list[Flag]:
    """For the basins and the leads that the configuration asks for, and that `keys` lack."""
    flags = [
        Flag(
            "basin_missing",
            "the basin has no forecast, because no run has values under the name of its outline",
            site,
        )
        for site in sorted(set(basins) - {key.site for key in keys})
    ]
    last = max(key.lead_days for key in keys)
    # The default of `leads` is for the centres' runs. It asks nothing of tables.
    if last < config.leads and (config.gridded or "leads" in config.model_fields_set):
        message = (
            f"the configuration asks for {config.leads} leads, but the forecasts end with day "
            f"{last}"
        )
        flags.append(Flag("leads_missing", message))
    return flags


def series_flags(
    raw: Archive, usable: Archive, issues: Dates, inventory: Inventory, settings: Settings
) -> list[list[Flag]]:
    """For each issue date. `raw` and `usable` are one shard before and after screening."""
    days = np.arange(issues[0] - MEMORY_DAYS, issues[-1] + 1)
    sent, kept = _counts(raw, days), _counts(usable, days)
    nothing, exclude = np.zeros((len(raw.keys), len(days)), int), settings.exclude
    held = sum(kept.values(), nothing) > 0
    required = kept.keys() - set(settings.optional)
    held_by_required = sum((kept[name] for name in required), nothing) > 0
    found = []
    for issue, today in zip(issues, np.searchsorted(days, issues).tolist(), strict=True):
        past = slice(today - MEMORY_DAYS, today)
        flags = [
            Flag(
                "series_missing",
                "the series has no forecast, because no usable member came",
                *raw.keys[row],
                level=DEGRADED if held_by_required[row, past].any() else NOTE,
            )
            for row in np.flatnonzero(held[:, past].any(axis=1) & ~held[:, today])
            if raw.keys[row].variable != FLOW  # the built-in model may stand in, and says so
        ]
        for name in (name for name in inventory.available(issue).arrived if name in sent):
            count, usual = sent[name][:, today], _usual(sent[name][:, past])
            for row in np.flatnonzero((count < usual) & held[:, today]):
                key = raw.keys[row]
                if not any(s.covers(name, key.site, key.variable, issue.item()) for s in exclude):
                    message = f"{name} has {count[row]} of its usual {usual[row]} members"
                    flags.append(Flag("members_missing", message, *key, name))
        found.append(flags)
    return found


def _counts(archive: Archive, days: Dates) -> dict[str, Ints]:
    """By source, the members (key, day) on consecutive days."""
    window = slice(*np.searchsorted(archive.runs, [days[0], days[-1] + 1]))
    columns, counts = np.searchsorted(days, archive.runs[window]), {}
    for block in archive.blocks:
        counts[block.source] = np.zeros((len(archive.keys), len(days)), int)
        counts[block.source][:, columns] = (~np.isnan(block.values[:, window])).sum(axis=2)
    return counts


def _usual(counts: Ints) -> Ints:
    """Each row's median, over the days that have members."""
    days, held = counts.shape[1], (counts > 0).sum(axis=1)
    middle = np.minimum(days - held + held // 2, days - 1)
    return np.sort(counts, axis=1)[np.arange(len(counts)), middle]
