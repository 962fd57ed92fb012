"""Whether the forecast volume of precipitation is right, in words."""

from typing import NamedTuple

import pandas as pd

from egn_core.verify.tabulate import Verification

# A volume is clearly off beyond the first factor, if its interval also lies beyond the second: for
# all sites together, and for one of several, where chance alone would name some.
TOGETHER, ONE_OF_SEVERAL = (1.15, 1.0), (1.4, 1.1)
# Nor does a difference of fewer mm a day matter, or one over fewer days.
LEAST_MM, FEWEST_DAYS = 0.3, 20
# A short record holds too few storms for its interval, so the second factor grows by this / days.
MARGIN_DAYS = 8
MOST_SITES = 5
# Judgement: a percentage of fewer mm than this says more of the dry spell than of the forecast.
LEAST_OBSERVED_MM = 20


class VolumeLine(NamedTuple):
    text: str
    off: bool


def volume_lines(found: Verification, method: str) -> list[VolumeLine]:
    """All sites together for each period, then the sites that are clearly off."""
    if found.volumes.empty:
        return []
    rows = found.volumes[found.volumes["method"] == method]
    sites = rows.dropna(subset="site")
    count = sites["site"].nunique()
    lines = [
        VolumeLine(_text("Precipitation", row, count), _off(row, TOGETHER, count))
        for _, row in rows[rows["site"].isna()].iterrows()
    ]
    wrong = {
        row["site"]: row
        for _, row in sites.iterrows()
        if count > 1 and _off(row, ONE_OF_SEVERAL, 1)
    }
    lines += [VolumeLine(_text(*pair, 1), True) for pair in list(wrong.items())[:MOST_SITES]]
    if len(wrong) > MOST_SITES:
        lines.append(VolumeLine(f"{len(wrong) - MOST_SITES} more sites are clearly off.", True))
    return lines


def _off(row: pd.Series, factors: tuple[float, float], sites: int) -> bool:
    large, sure = factors[0], factors[1] + MARGIN_DAYS / row["days"]
    wet = row["ratio"] > large and row["ratio_low"] > sure
    dry = row["ratio"] < 1 / large and row["ratio_high"] < 1 / sure
    matters = abs(row["forecast_mm"] - row["observed_mm"]) >= LEAST_MM * row["days"] * sites
    return bool((wet or dry) and matters and row["days"] >= FEWEST_DAYS)


def _text(subject: str, row: pd.Series, sites: int) -> str:
    forecast, observed = row["forecast_mm"] / sites, row["observed_mm"] / sites
    each = ", on average over the basins" * (sites > 1)
    amounts = f"{forecast:.0f} mm were forecast and {observed:.0f} mm observed{each}"
    said = f"{subject} since {row['first_day']}: {amounts}."
    if row["days"] < FEWEST_DAYS or observed < LEAST_OBSERVED_MM:
        return f"{said} That is too short or too dry a time for a percentage."
    bounded = row["ratio_high"] < 100
    bounds = f" ({row['ratio_low']:.0%} to {row['ratio_high']:.0%})" if bounded else ""
    return f"{said} That is {row['ratio']:.0%} of the observed volume{bounds}."
