"""The fitted Gamma-Normal parameters by lead. With several sites, their median."""

from itertools import cycle

import pandas as pd

from egn_core.data.archive import Key
from egn_core.data.variables import VARIABLES
from egn_core.methods.fits import Calibration
from egn_core.publish.plots.style import BLUE, Palette, Picture, finish, label, lead_ticks, panels


def parameter_table(calibration: Calibration, sites: list[str]) -> pd.DataFrame:
    """One row for each fit and group. `a` is relative to the observation's."""
    rows, wanted = [], set(sites)
    for key, fit in calibration.fits.items():
        if (model := fit.gamma_normal) and key.site in wanted:
            variance = model.beta / (model.alpha - 1) if model.alpha > 1 else None
            for index, group in enumerate(model.member_groups, start=1):
                values = model.a[index] - model.a[0], model.b[index], model.c[index]
                share = 100 * model.contribution[group.name]
                rows.append((*key, group.source, group.name, *values, share, variance))
    columns = [*Key._fields, "source", "group", "a", "b", "c", "contribution", "variance"]
    return pd.DataFrame(rows, columns=columns).astype({"variance": float})


def parameters_by_lead(table: pd.DataFrame, colours: Palette) -> Picture:
    """The groups of one source share its colour, and differ in their dashes."""
    variables = [variable for variable in VARIABLES if (table["variable"] == variable).any()]
    styles: Palette = {
        group: colours[source] | {"ls": dashes}
        for source, groups in table.groupby("source")["group"]
        for group, dashes in zip(sorted(set(groups)), cycle(("-", "--", ":")))
    }
    figure, grid = panels(len(variables), 4)
    for row, variable in zip(grid, variables, strict=True):
        rows, name = table[table["variable"] == variable], VARIABLES[variable].label
        unit = "mm^γ" if variable == "precip" else VARIABLES[variable].unit
        kinds = [
            ("a", "bias", f"a − a₀ ({unit})"),
            ("b", "slope", "b (ratio)"),
            ("c", "noise", "c (ratio)"),
        ]
        for axes, (column, title, y) in zip(row, kinds, strict=False):
            for group, some in rows.groupby("group"):
                medians = some.groupby("lead_days")[column].median()
                axes.plot(medians, lw=1.2, ms=3.5, label=group, **styles[group])
            label(axes, f"{name}: {title}", "Lead (days)", y)
        variance = rows.groupby("lead_days")["variance"].median()
        row[3].plot(variance, "o-", color=BLUE, lw=1.2, ms=3.5)
        if variance.isna().all():
            row[3].text(
                0.5, 0.5, "α ≤ 1: it does not exist", ha="center", transform=row[3].transAxes
            )
            row[3].set_yticks([])
        label(row[3], f"{name}: error variance", "Lead (days)", f"β/(α−1) (({unit})²)")
        for axes in row:
            lead_ticks(axes, rows["lead_days"].tolist())
    return finish(figure)


def contributions_by_lead(table: pd.DataFrame, colours: Palette) -> Picture:
    variables = [variable for variable in VARIABLES if (table["variable"] == variable).any()]
    figure, (row,) = panels(1, len(variables))
    for axes, variable in zip(row, variables, strict=True):
        rows = table[table["variable"] == variable]
        shares = rows.pivot_table("contribution", "lead_days", "source", "sum", fill_value=0)
        shares, bottom = 100 * shares.div(shares.sum(axis=1), axis=0), 0.0
        for source in shares:
            axes.bar(
                shares.index,
                shares[source],
                bottom=bottom,
                color=colours[source]["color"],
                label=source,
                edgecolor="white",
            )
            bottom = bottom + shares[source]
        lead_ticks(axes, shares.index.tolist())
        label(axes, VARIABLES[variable].label, "Lead (days)", "Share in the forecast (%)")
    return finish(figure)
