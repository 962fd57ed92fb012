"""Try one mirror of a feed with one index and one message, and say what to change if it fails."""

from contextlib import closing
from datetime import date, datetime

import numpy as np

from egn_core.config.source_settings import SourceSettings
from egn_core.data.errors import EgnError
from egn_core.data.variables import VARIABLES
from egn_core.ingest.collect import Collector
from egn_core.ingest.daily import impossible
from egn_core.ingest.grib.fields import Field, identify
from egn_core.ingest.grib.messages import GribError, split_messages
from egn_core.ingest.providers.download import plan
from egn_core.ingest.providers.provider import MessageId, Provider, Span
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
    (url, inside), *others = files.items()
    timeout = min(settings.timeout_seconds, LONGEST_TIMEOUT)
    with closing(Transport(1, timeout, settings.requests_per_minute)) as transport:
        try:
            field = _message(provider, settings, transport, url, inside, issue, collector.system)
            values = field.values(collector.cells(field).points)
        except TransportError as fault:
            remedy = _REMEDIES.get(fault.kind, "")
            if fault.kind == "missing" and provider.index is None:
                remedy += " or fields"
            raise TrialFailed(
                f"{fault}. {remedy}".strip(), absent=fault.kind == "missing"
            ) from None
        except GribError as error:
            raise TrialFailed(f"{str(error).partition('. ')[0]}. {_REMEDIES['corrupt']}") from None
        for other, held in others:
            _require_file(transport, other, "fields" if held[0].member else "control_pattern")
    if wrong := impossible(field.variable, values) or "is empty" * bool(np.isnan(values).all()):
        raise TrialFailed(f"{field.describe()} of {url} {wrong}. Check pattern and fields")
    return (
        f"{field.describe()} of {issue} is {np.nanmin(values):.1f} to {np.nanmax(values):.1f} "
        f"{VARIABLES[field.variable].unit} round the basins"
    )


def _message(
    provider: Provider,
    settings: SourceSettings,
    transport: Transport,
    url: str,
    wants: list[MessageId],
    issue: date,
    system: str | None,
) -> Field:
    want, span = wants[0], None
    if index := provider.index:
        try:
            text = transport.get(index.path(url)).decode()
            spans = index.spans(text, wants, settings.fields)
        except ValueError as error:
            raise TransportError("corrupt", f"{index.path(url)} cannot be read: {error}") from None
        if lacking := [one for one in wants if one not in spans]:
            setting = "fields or members" if lacking[0].member else "fields or control_pattern"
            raise TrialFailed(
                f"{index.path(url)} does not list {lacking[0].describe()}. Change {setting}"
            )
        span = spans[want]
    expected = datetime.combine(issue, datetime.min.time()), provider.centre, want
    found = "no temperature or precipitation"
    for raw in split_messages(transport.get(url, span), url):
        if field := identify(raw, system=system):
            label = field.member, field.variable, (field.start_hour, field.end_hour)
            if (field.issue_time, field.centre, label) == expected:
                return field
            found = f"{field.describe()} of {field.centre}'s run of {field.issue_time}"
    raise TrialFailed(
        f"{url} gave {found}, where {want.describe()} of {issue} should be. Check pattern, fields "
        "and members"
    )


def _require_file(transport: Transport, url: str, setting: str) -> None:
    """Some fields and members have files of their own. The first bytes show that one is there."""
    try:
        transport.get(url, Span(0, 16))
    except TransportError as fault:
        if fault.kind in ("missing", "blocked"):
            raise TrialFailed(
                f"{fault}. If it has a new name, change {setting}", absent=True
            ) from None
