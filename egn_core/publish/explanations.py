"""A basin's explanation as tables for people, and as records for programs."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.inflow import FLOW
from egn_core.data.variables import VARIABLES
from egn_core.methods.explanation import UNEXPLAINED, Explanation
from egn_core.publish.outlook import MEDIAN, decimals, number, quantiles
from egn_core.publish.product import Product

# A step that is smaller than this on every day would read 0.0, and has no line.
VISIBLE = 0.05
# Each step's label, and what it means.
STEPS = {
    "bias": ("Usual bias", "what these sources usually get wrong here, at values like these."),
    "season": (
        "Season and normal",
        "the bias of this time of year, and the pull of an uncertain forecast toward the normal.",
    ),
    "neighbours": (
        "Neighbouring forecasts",
        "what the days before and after, yesterday's run and the other variables suggest.",
    ),
    "recent_errors": ("Recent errors", "how far the last weeks' forecasts were too warm or cold."),
    "extrapolation": (
        "Beyond the training range",
        "the return toward the raw members, for weather that the model has not been trained on.",
    ),
    "sampling": (
        "Choice of members",
        "the series is not calibrated, and its scenarios are some of the raw members.",
    ),
    UNEXPLAINED: (
        "Not explained",
        "the model, run again, does not give this part. Inputs or the program have changed since "
        "it was published, or a scenario was held to a limit, such as Tmin under Tmax.",
    ),
}
SKEW = (
    "From mean to median",
    "a few scenarios far to one side, such as heavy rain, move the mean but not the median.",
)
WEIGHTS = (
    "A source's weight is its share in what moves the published forecast. Each day's steps add up "
    "from the weighted mean of the sources to the published mean."
)


class Line(NamedTuple):
    """`kind` is `source`, `weight`, `step` or `sum`."""

    label: str
    kind: str
    cells: list[str]


class ExplanationTable(NamedTuple):
    title: str
    headings: list[str]
    lines: list[Line]


def as_records(found: Sequence[Explanation], product: Product) -> list[dict[str, Any]]:
    starts = dict(zip(product.leads, product.day_starts, strict=True))
    return [
        {
            "site": one.key.site,
            "issue_date": str(product.forecast.issue),
            "variable": one.key.variable,
            "lead_days": one.key.lead_days,
            "valid_date": f"{starts[one.key.lead_days]:%Y-%m-%d}",
            "unit": VARIABLES[one.key.variable].unit,
            "sources": {name: source._asdict() for name, source in one.sources.items()},
            "weighted_raw_mean": one.weighted_raw_mean,
            "steps": one.steps,
            "mean": one.mean,
            "median": one.median,
            "traced": one.traced,
        }
        for one in found
    ]


def explanation_tables(found: Sequence[Explanation], product: Product) -> list[ExplanationTable]:
    """For one site, a table for each variable, with a column for each day."""
    ordered = sorted(found, key=lambda one: (one.key.variable != "precip", one.key))
    return [_table([*own], product) for _, own in groupby(ordered, lambda one: one.key.variable)]


def _table(days: list[Explanation], product: Product) -> ExplanationTable:
    """Precipitation has a last column for all days, if none is missing."""
    (site, variable, _), about = days[0].key, VARIABLES[days[0].key.variable]
    starts = dict(zip(product.leads, product.day_starts, strict=True))
    headings = [f"{starts[day.key.lead_days]:%a %d}" for day in days]
    steps = [name for name in STEPS if any(abs(d.steps.get(name, 0)) >= VISIBLE for d in days)]
    sums = np.array([_running_sums(day, steps) for day in days]).T
    if total := variable == "precip" and len(days) == len(product.leads) > 1:
        scenarios = product.of_site(site, product.arrays)[variable]
        median = quantiles(scenarios.sum(axis=1, dtype=float))[MEDIAN]
        sums = np.column_stack([sums, [*sums[:-1].sum(axis=1), median]])
    places = decimals(variable, sums)
    lines = [*_sources(days, places, total=total), *_steps(np.round(sums, places), steps, places)]
    return ExplanationTable(f"{about.label} ({about.unit})", headings + ["Total"] * total, lines)


def _running_sums(day: Explanation, steps: Sequence[str]) -> list[float]:
    """The start, the value after each step, and the median. The last step ends on the mean."""
    sums = day.weighted_raw_mean + np.cumsum([0, *(day.steps.get(name, 0) for name in steps)])
    return [*sums[:-1], day.mean, day.median]


def _sources(days: list[Explanation], places: int, *, total: bool) -> Iterator[Line]:
    """The weights are rounded so that they still make 100%."""
    names = sorted({name for day in days for name in day.sources})
    shares = [[day.sources[n].weight if n in day.sources else 0 for day in days] for n in names]
    percents = np.diff(np.round(100 * np.cumsum(shares, axis=0)), axis=0, prepend=0)
    for name, row in zip(names, percents, strict=True):
        own = [day.sources.get(name) for day in days]
        means = [one.raw_mean if one else np.nan for one in own]
        cells = [number(mean, places) for mean in means + [sum(means)] * total]
        yield Line(f"Raw mean of {name}", "source", cells)
        if len(names) > 1:
            weights = [f"{p:.0f}%" if one else "" for one, p in zip(own, row, strict=True)]
            yield Line("its weight", "weight", weights + [""] * total)


def _steps(sums: Floats, steps: Sequence[str], places: int) -> Iterator[Line]:
    """The steps are differences of rounded sums, so that they add up as they are printed."""

    def line(label: str, kind: str, values: Floats) -> Line:
        return Line(label, kind, [number(v, places, signed=kind == "step") for v in values])

    changes = np.diff(sums, axis=0)
    yield line("Weighted raw mean", "sum", sums[0])
    for name, values in zip(steps, changes, strict=False):
        yield line(STEPS[name][0], "step", values)
    yield line("Published mean", "sum", sums[-2])
    yield line(SKEW[0], "step", changes[-1])
    yield line("Published median", "sum", sums[-1])


def glossary(tables: Sequence[ExplanationTable]) -> list[tuple[str, str]]:
    """The label and the meaning of each step that these tables have."""
    shown = {line.label for table in tables for line in table.lines}
    return [entry for entry in (*STEPS.values(), SKEW) if entry[0] in shown]


def remarks(found: Sequence[Explanation], variables: Sequence[str]) -> list[str]:
    """What the tables leave out, for a site whose forecast has these `variables`."""
    explained, said = {one.key.variable for one in found}, []
    unused = {name for one in found for name, own in one.sources.items() if not own.members}
    if unused:
        said.append(
            f"Members of {' and '.join(sorted(unused))} came, but were excluded or set aside by "
            "quality control. They have no weight on those days."
        )
    if not all(one.traced for one in found):
        said.append(
            "The model cannot be run again, because an earlier release fitted it or its inputs "
            "have changed. The weights shown are only the sources' shares of the members."
        )
    for variable in (name for name in variables if name not in explained):
        said.append(
            "Inflow has no raw source: the runoff model makes it from the weather scenarios."
            if variable == FLOW
            else f"{VARIABLES[variable].label} cannot be explained: its raw members are gone."
        )
    return said
