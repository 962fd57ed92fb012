"""Quality control: which observations and runs to trust, and the operator's overrulings.

Start with `fold`, which takes each day through the three tests: `persistence`, `outliers` and
`cusum`. `gauges` and `sources` apply them, and say what is done about a verdict. `flow` has
the two plain checks of observed flow.
"""

from egn_core.qc.applying import usable
from egn_core.qc.findings import CODES, Finding
from egn_core.qc.flow import screen_flow
from egn_core.qc.notices import flags, listing
from egn_core.qc.rules import Rules
from egn_core.qc.screening import screen

__all__ = ["CODES", "Finding", "Rules", "flags", "listing", "screen", "screen_flow", "usable"]
