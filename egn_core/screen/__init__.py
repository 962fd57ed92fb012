"""What to trust: screening of observations and sources, and the operator's overrulings."""

from egn_core.screen.applying import usable
from egn_core.screen.findings import CODES, Finding
from egn_core.screen.neighbours import RegionalErrors, combine
from egn_core.screen.notices import flags, listing
from egn_core.screen.rules import Rules
from egn_core.screen.screening import screen, summarise

__all__ = [
    "CODES",
    "Finding",
    "RegionalErrors",
    "Rules",
    "combine",
    "flags",
    "listing",
    "screen",
    "summarise",
    "usable",
]
