"""Try one mirror of a feed on each variable, for the control and for another member.

A failure says which setting to change.
"""

from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime
from functools import cache

import numpy as np

from egn_core.config.source_settings import SourceSettings
from egn_core.data.arrays import Floats
from egn_core.data.errors import EgnError
from egn_core.data.variables import VARIABLES
from egn_core.ingest.collect import Collector
from egn_core.ingest.daily import impossible
from egn_core.ingest.grib.fields import Field, identify
from egn_core.ingest.grib.messages import GribError, split_messages
from egn_core.ingest.providers.download import plan
from egn_core.ingest.providers.provider import IndexFormat, MessageId, Provider, Span
from egn_core.ingest.providers.transport import Transport, TransportError

LONGEST_TIMEOUT = 15.0
_REMEDIES = {
    "missing": "If the files have moved or have new names, change roots or pattern",
    "throttled": "Try again later, or lower connections or requests_per_minute",
    "unreachable": "Check the network, HTTPS_PROXY, roots and timeout_seconds",
    "corrupt": "Check roots and pattern, and whether a proxy alters replies",
}


class TrialFailed(EgnError):
    """With `absent`, the run may only be late or missing, so that another is worth a try."""

    def __init__(self, text: str, *, absent: bool = False) -> None:
        super().__init__(text)
        self.absent = absent


def try_mirror(
    provider: Provider, settings: SourceSettings, root: str, collector: Collector
) -> str:
    """What was decoded of the collector's run."""
    issue, settings = collector.issue, settings.on(collector.issue)
    layout = provider.layout_on(issue, settings)
    wants = plan(provider, layout, collector.days[-1:], None)
    last = [want for want in sorted(wants) if want.window[1] == collector.days[-1][1]]
    files: dict[str, list[MessageId]] = {}
    for want in (w for w in reversed(last) if w.member in (0, layout.members[-1])):
        files.setdefault(f"{root}/{layout.paths(want)[0]}", []).append(want)
    timeout, found = min(settings.timeout_seconds, LONGEST_TIMEOUT), dict[str, Floats]()
    with closing(Transport(1, timeout, settings.requests_per_minute)) as transport:
        for url, inside in files.items():
            try:
                for field in _fields(provider, settings, transport, url, inside, issue):
                    values = _possible_values(field, collector, url)
                    found[field.variable] = np.append(found.get(field.variable, ()), values)
            except TransportError as fault:
                remedy = _REMEDIES.get(fault.kind, "")
                if fault.kind == "missing" and found:  # the other files are where they should be
                    control = not any(want.member for want in inside)
                    remedy = (
                        f"If it has a new name, change {'control_pattern' if control else 'fields'}"
                    )
                elif fault.kind == "missing" and provider.index is None:
                    remedy += " or fields"
                raise TrialFailed(
                    f"{fault}. {remedy}".strip(), absent=fault.kind == "missing"
                ) from None
            except GribError as error:
                cause = str(error).partition(". ")[0]
                raise TrialFailed(f"{cause}. {_REMEDIES['corrupt']}") from None
    ranges = ", ".join(
        f"{name} {np.nanmin(values):.1f} to {np.nanmax(values):.1f} {VARIABLES[name].unit}"
        for name, values in sorted(found.items())
    )
    return f"the last step of {issue} has {ranges} round the basins"


def _possible_values(field: Field, collector: Collector, url: str) -> Floats:
    values = field.values(collector.cells(field).points)
    if wrong := impossible(field.variable, values) or "is empty" * bool(np.isnan(values).all()):
        raise TrialFailed(f"{field.describe()} of {url} {wrong}. Check pattern and fields")
    return values


def _fields(
    provider: Provider,
    settings: SourceSettings,
    transport: Transport,
    url: str,
    wants: list[MessageId],
    issue: date,
) -> Iterator[Field]:
    spans = _spans(provider.index, settings, transport, url, wants) if provider.index else {}
    get, run = cache(transport.get), datetime.combine(issue, datetime.min.time())
    for want in wants:
        found = "no temperature or precipitation"
        for field in filter(None, map(identify, split_messages(get(url, spans.get(want)), url))):
            label = field.member, field.variable, (field.start_hour, field.end_hour)
            if (field.issue_time, field.centre, label) == (run, provider.centre, want):
                yield field
                break
            found = f"{field.describe()} of {field.centre}'s run of {field.issue_time}"
        else:
            raise TrialFailed(
                f"{url} gave {found}, where {want.describe()} of {issue} should be. Check pattern, "
                "fields and members"
            )


def _spans(
    index: IndexFormat,
    settings: SourceSettings,
    transport: Transport,
    url: str,
    wants: list[MessageId],
) -> dict[MessageId, Span]:
    try:
        spans = index.spans(transport.get(index.path(url)).decode(), wants, settings.fields)
    except ValueError as error:
        raise TransportError("corrupt", f"{index.path(url)} cannot be read: {error}") from None
    if lacking := [one for one in wants if one not in spans]:
        setting = "fields or members" if lacking[0].member else "fields or control_pattern"
        raise TrialFailed(
            f"{index.path(url)} does not list {lacking[0].describe()}. Change {setting}"
        )
    return spans
