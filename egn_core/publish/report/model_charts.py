"""The sources' weights in the published forecast, and the parameters of the first stage."""

from collections.abc import Collection, Iterable, Iterator
from itertools import cycle

import pandas as pd

from egn_core.data.archive import Key
from egn_core.data.variables import VARIABLES
from egn_core.methods.explanation import Explanation
from egn_core.methods.fits import Calibration
from egn_core.publish.report.charts import Chart, Palette, bars, by_lead, line, variables_in


def weight_table(explanations: Iterable[Explanation]) -> pd.DataFrame:
    """One row for each series and source."""
    rows = [
        (*one.key, name, source.weight)
        for one in explanations
        if one.traced
        for name, source in one.sources.items()
    ]
    return pd.DataFrame(rows, columns=[*Key._fields, "source", "share"])


def parameter_table(calibration: Calibration | None, sites: Collection[str]) -> pd.DataFrame:
    """One row for each fit and group. `a` is relative to the observation's."""
    rows, wanted = [], set(sites)
    for key, fit in calibration.fits.items() if calibration else ():
        if (model := fit.gamma_normal) and key.site in wanted:
            for index, group in enumerate(model.member_groups, start=1):
                values = model.a[index] - model.a[0], model.b[index], model.c[index]
                share = model.contribution[group.name]
                rows.append((*key, group.source, group.name, *values, share))
    return pd.DataFrame(rows, columns=[*Key._fields, "source", "group", "a", "b", "c", "share"])


def shares_by_lead(table: pd.DataFrame, colours: Palette) -> Iterator[Chart]:
    """Of either table, as means over the sites."""
    for variable in variables_in(table):
        rows = table[table["variable"] == variable]
        sums = rows.pivot_table("share", "lead_days", "source", "sum", fill_value=0)
        shares = 100 * sums.div(sums.sum(axis=1), axis=0)
        traces = [bars(source, shares[source], colours[source]) for source in shares]
        yield by_lead(VARIABLES[variable].label, traces, "Share (%)")


def parameters_by_lead(table: pd.DataFrame, colours: Palette) -> Iterator[Chart]:
    """As medians over the sites. The groups of one source share its colour."""
    styles = {
        group: (colours[source], dash)
        for source, groups in table.groupby("source")["group"]
        for group, dash in zip(sorted(set(groups)), cycle(("solid", "dash", "dot")))
    }
    for variable in variables_in(table):
        about, rows = VARIABLES[variable], table[table["variable"] == variable]
        unit = "mm^γ" if variable == "precip" else about.unit
        kinds = {"a": ("bias", f"a − a₀ ({unit})"), "b": ("slope", "b"), "c": ("noise", "c")}
        for column, (meaning, y_title) in kinds.items():
            traces = [
                line(group, own.groupby("lead_days")[column].median(), *styles[group])
                for group, own in rows.groupby("group")
            ]
            yield by_lead(f"{about.label}: {meaning} {column}", traces, y_title)
