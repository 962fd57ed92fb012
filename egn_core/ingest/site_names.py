"""Which spellings in a table are the same site, such as `LAC` and `Lac`, and which are not."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from egn_core.ingest.spelling import folded

# Values within this many °C or mm are taken as rounded copies of each other.
ROUNDING = 1e-3


def site_key(name: str) -> str:
    """Spreadsheets change letter case, and drop the leading zeros of station numbers."""
    name = folded(name).removeprefix("ghcnd:")
    return str(int(float(name))) if re.fullmatch(r"[0-9]{1,15}(\.0)?", name) else name


def match_sites(names: pd.Series, known: Collection[str]) -> pd.Series:
    """Each name as `known` spells it, or NaN. An exact match comes first."""
    by_key: dict[str, list[str]] = {}
    for name in known:
        by_key.setdefault(site_key(name), []).append(name)

    def match(name: str) -> str | None:
        similar = by_key.get(site_key(name), [])
        return name if name in similar else similar[0] if len(similar) == 1 else None

    return names.map({name: match(name) for name in names.dropna().unique()})


def spellings(
    counts: pd.Series,
    sites: Collection[str],
    values_of: Callable[[str], pd.Series],
    notes: list[str],
) -> dict[str, str]:
    """For each name that `counts` counts, its spelling in `sites`, or else its commonest one.

    Two spellings stay two sites if they have different values for the same days. `values_of` gives
    a name's values, indexed by all that identifies one. Every decision is added to `notes`.
    """
    found = pd.Series(counts.sort_values(ascending=False, kind="stable").index.astype(str))
    commonest = found.groupby(found.map(folded)).transform("first")
    wanted = match_sites(found, sites).astype(object).fillna(commonest)
    spelling, first = {}, dict(zip(wanted[::-1], found[::-1], strict=True))
    for name, site in zip(found, wanted, strict=True):
        rival = site if site in counts.index else first[site]
        spelling[name] = name if name != rival and _differ(*map(values_of, (name, rival))) else site
        if spelling[name] != site:
            notes.append(f"{name!r} and {rival!r} have different values, so they are two sites")
        elif name != site:
            notes.append(f"{name!r} is read as the site {site!r}. If it is another, rename it")
    return spelling


def _differ(one: pd.Series, other: pd.Series) -> bool:
    """Whether most of the values that both have are different."""
    one, other = (values[~values.index.duplicated()] for values in (one, other))
    one, other = one.align(other, join="inner")
    return 2 * int((~np.isclose(one, other, atol=ROUNDING)).sum()) > len(one)


def respelt(
    table: pd.DataFrame, keys: Sequence[str], sites: Collection[str], notes: list[str]
) -> pd.Series:
    """The table's sites by `spellings`, as sorted categories. `keys` identify a site's value."""
    names = table["site"]

    def values_of(name: str) -> pd.Series:
        return table[names == name].set_index(list(keys))["value"].dropna()

    codes, categories = names.cat.codes.to_numpy(), names.cat.categories
    used = pd.unique(codes)
    counts = pd.Series(np.bincount(codes)[used], categories[used])
    spelling = spellings(counts, sites, values_of, notes)
    kept = pd.Index(sorted(set(spelling.values())), dtype=str)
    recoded = kept.get_indexer(categories.map(spelling)).astype(codes.dtype)[codes]
    return pd.Series(pd.Categorical.from_codes(recoded, kept), names.index)
