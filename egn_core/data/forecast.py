"""One issue date's scenarios, as arrays and as a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from egn_core.data.archive import Day, Key, as_days
from egn_core.data.arrays import Bools, Floats
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag, site_status


@dataclass(frozen=True)
class Forecast:
    """`values` is (key, scenario), in single precision."""

    issue: Day
    method: str
    keys: list[Key]
    values: Floats
    flags: list[Flag]

    @property
    def status(self) -> dict[str, str]:
        """By site: `degraded`, `note` or `ok`."""
        return site_status((key.site for key in self.keys), self.flags)

    def take(self, rows: Bools) -> "Forecast":
        """Some of its series, with all of its flags."""
        keys = [key for key, kept in zip(self.keys, rows, strict=True) if kept]
        return Forecast(self.issue, self.method, keys, self.values[rows], self.flags)

    def of_sites(self, sites: Collection[str]) -> "Forecast":
        rows = [row for row, key in enumerate(self.keys) if key.site in sites]
        flags = [flag for flag in self.flags if flag.site is None or flag.site in sites]
        keys = [self.keys[row] for row in rows]
        return Forecast(self.issue, self.method, keys, self.values[rows], flags)


def require_sites(wanted: Collection[str], known: Collection[str]) -> None:
    if unknown := sorted(set(wanted) - set(known)):
        listed = ", ".join(sorted(known)[:20])
        raise EgnError(f"The forecast has no site {unknown[0]!r}. It has {listed}.")


def forecast_from_table(table: pd.DataFrame, flags: Sequence[Flag] = ()) -> Forecast:
    """The inverse of `scenarios_table`, for one forecast."""
    size = int(table["member"].max())
    firsts = table.iloc[::size]
    keys = [Key(*key) for key in zip(*(firsts[name].tolist() for name in Key._fields), strict=True)]
    values = table["value"].to_numpy().reshape(len(keys), size)
    return Forecast(
        as_days(firsts["issue_time"])[0], firsts["source"].iloc[0], keys, values, [*flags]
    )


def scenarios_table(forecasts: Sequence[Forecast]) -> pd.DataFrame:
    """The scenarios table, in which `source` is the method and members count from 1."""
    return scenarios_as_arrow(forecasts).to_pandas(use_threads=False)


def scenarios_as_arrow(forecasts: Sequence[Forecast]) -> pa.Table:
    """The same table in the form in which it is written to Parquet."""
    keys, counts = [key for f in forecasts for key in f.keys], [len(f.keys) for f in forecasts]
    sizes = np.repeat([f.values.shape[1] for f in forecasts], counts)
    issues = np.repeat([f.issue for f in forecasts], counts).astype("datetime64[us]")

    def names(of_series: list[str]) -> pa.DictionaryArray:
        codes = {name: code for code, name in enumerate(sorted(set(of_series)))}
        rows = np.array([codes[name] for name in of_series], np.int32).repeat(sizes)
        return pa.DictionaryArray.from_arrays(rows, pa.array(codes, pa.string()))

    columns = {
        "issue_time": pa.array(issues.repeat(sizes), pa.timestamp("us", "UTC")),
        "lead_days": np.array([key.lead_days for key in keys], np.int64).repeat(sizes),
        "site": names([key.site for key in keys]),
        "variable": names([key.variable for key in keys]),
        "source": names([f.method for f in forecasts for _ in f.keys]),
        "member": np.arange(1, sizes.sum() + 1) - (sizes.cumsum() - sizes).repeat(sizes),
        "value": np.concatenate([forecast.values.ravel() for forecast in forecasts]),
    }
    return pa.table(columns)
