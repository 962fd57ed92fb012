"""Total precipitation from rain and snow that are given apart."""

import numpy as np
import pandas as pd

from egn_core.data.errors import EgnError
from egn_core.ingest.tables.context import ReadLog
from egn_core.ingest.tables.quality import RejectionReason


def with_totals(rows: pd.DataFrame, keys: list[str], remarks: ReadLog) -> pd.DataFrame:
    """`keys` place a value, but for its variable. Rain is the total at a site that has no snow."""
    parted = rows["variable"].isin(["rain", "snow"])
    if not parted.any():
        return rows
    parts, rest = rows[parted], rows[~parted]
    snowy = parts["site"].isin(parts["site"][parts["variable"] == "snow"].unique())
    totals = pd.MultiIndex.from_frame(rest.loc[rest["variable"] == "precip", keys])
    needed = ~pd.MultiIndex.from_frame(parts[keys]).isin(totals)
    sums = _sums(parts[snowy & needed], keys, remarks)
    found = pd.concat([parts[~snowy & needed], sums])
    found["variable"] = pd.Categorical(["precip"] * len(found), dtype=rows["variable"].dtype)
    return pd.concat([rest, found.astype(rest.dtypes)], ignore_index=True)


def _sums(parts: pd.DataFrame, keys: list[str], remarks: ReadLog) -> pd.DataFrame:
    rain, snow = (parts[parts["variable"] == name] for name in ("rain", "snow"))
    if len(rain) and len(unknown := snow[snow["aside"] == RejectionReason.SNOW_IN_UNKNOWN_TERMS]):
        raise EgnError(
            f"{unknown['file'].iloc[0]}: it gives rain and snow but no total, and does not say "
            "whether the snow is a depth or its water. State its unit as cm or in, or set "
            "snow_ratio (10 for depths, 1 for water) with precipitation_unit in the table's format."
        )
    both = rain.merge(snow[[*keys, "value", "aside"]], on=keys, how="left", suffixes=("", "_snow"))
    lacking = both["aside_snow"] != RejectionReason.USED
    lone = snow[~pd.MultiIndex.from_frame(snow[keys]).isin(pd.MultiIndex.from_frame(rain[keys]))]
    both["aside"] = np.where(
        lacking & (both["aside"] == RejectionReason.USED),
        RejectionReason.RAIN_OR_SNOW_MISSING,
        both["aside"],
    )
    both["value"] = (both["value"] + both["value_snow"]).round(6)
    lone = lone.assign(value=np.nan, aside=RejectionReason.RAIN_OR_SNOW_MISSING)
    sums = pd.concat([both[list(parts)], lone])
    for path, asides in sums.groupby("file", observed=True)["aside"]:
        remarks.readings.setdefault(path, {})["precip"] = "rain plus snow, as water"
        if count := (asides == RejectionReason.RAIN_OR_SNOW_MISSING).sum():
            remarks.problems.append(
                f"{path}: {count} days have rain or snow but not both, so they have no total "
                "precipitation; left out. Write 0 where none fell"
            )
    return sums
