"""The summary of a published forecast, which the terminal and the Prefect UI both show."""

from collections.abc import Sequence
from dataclasses import dataclass

from egn_core.data.flags import degrading, describe_degraded, summarise_flags
from egn_core.publish.chances import AT_RISK, Chance, at_risk_lines
from egn_core.publish.outlook import day_names, totals
from egn_core.publish.product import Product
from egn_core.publish.score_tables import Table, as_text

# The report has all of them.
MOST_BASINS, MOST_CHANCES = 20, 10


@dataclass(frozen=True)
class Briefing:
    """`reasons` are those of the `status`, with the notes last. `basins` has each one's totals.

    `verdicts` are the words by which the run stands out in a list, if it should.
    """

    status: str
    verdicts: list[str]
    reasons: list[str]
    thresholds: str
    risks: list[str]
    caption: str
    basins: Table

    def as_text(self) -> str:
        parts = [
            [self.status, *(f"  {line}" for line in self.reasons)],
            [self.thresholds, *(f"  {line}" for line in self.risks)],
            [self.caption, as_text(self.basins)],
        ]
        return "\n\n".join("\n".join(lines) for lines in parts)


def briefing(product: Product, chances: Sequence[Chance]) -> Briefing:
    forecast, days = product.forecast, day_names(product)
    degraded = bool(degrading(forecast.flags))
    state = describe_degraded(forecast.status) if degraded else "not degraded"
    label = f" ({product.label})" if product.label else ""
    rows = {site: totals(product, site) for site in _first_sites(product, chances)}
    headings = list(dict.fromkeys(heading for row in rows.values() for heading in row))
    others = len(product.sites) - len(rows)
    return Briefing(
        f"The forecast of {forecast.issue}{label} is {state}.",
        ["degraded"] * degraded + ["threshold"] * any(chance.alert for chance in chances),
        summarise_flags(forecast.flags),
        describe_thresholds(chances),
        at_risk_lines(chances, MOST_CHANCES),
        f"From {days[0]} to {days[-1]}, as medians, with the range from 10 to 90% in brackets."
        + f" The report has {others} more basins." * bool(others),
        [{"Basin": site} | {h: row.get(h, "") for h in headings} for site, row in rows.items()],
    )


def describe_thresholds(chances: Sequence[Chance]) -> str:
    if not chances:
        return "No thresholds are set. Add [[thresholds]] to the configuration to watch some."
    if any(chance.at_risk for chance in chances):
        return "Thresholds at risk:"
    return f"No threshold is at risk: each has a chance under {AT_RISK:.0%}."


def _first_sites(product: Product, chances: Sequence[Chance]) -> list[str]:
    """If there are too many to list, those at risk go first."""
    known = set(product.sites)
    risky = [chance.site for chance in chances if chance.at_risk and chance.site in known]
    return sorted(list(dict.fromkeys([*risky, *product.sites]))[:MOST_BASINS])
