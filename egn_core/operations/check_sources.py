"""`egn check --sources`: try each route of each source, and store nothing."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from functools import partial

from egn_core.config.settings import Config
from egn_core.config.source_settings import SourceSettings
from egn_core.data.errors import EgnError
from egn_core.ingest.providers import dynamical
from egn_core.ingest.providers.data_store import DataStore, JobFailed
from egn_core.ingest.providers.provider import Provider
from egn_core.ingest.providers.trial import LONGEST_TIMEOUT, TrialFailed, try_mirror
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.system.filesystems import redact

# Every centre's run is out by this hour, in UTC.
PUBLISHED_BY = 10

Trial = Callable[[], str]


def check_sources(config: Config) -> Iterator[str]:
    """Raises, after saying all, if some source has no mirror that works."""
    basins = configured_basins(config)
    if not config.gridded or basins is None:
        yield "Feeds: no source downloads its runs, so no feed was tried"
        return
    newest = (datetime.now(UTC) - timedelta(hours=PUBLISHED_BY)).date()
    brief = {
        name: source.model_copy(
            update={"attempts": 1, "timeout_seconds": min(source.timeout_seconds, LONGEST_TIMEOUT)}
        )
        for name, source in config.sources.items()
        if not source.table
    }
    config, mirrors, others = config.model_copy(update={"sources": brief}), {}, {}
    for name, settings in brief.items():
        ingester = Ingester(config, basins, name)
        if feed := ingester.feed:
            for root in settings.on(newest).roots or feed.roots:
                mirrors[name, root] = partial(_mirror, ingester, feed, settings, root, newest)
        if ingester.extract.offered:
            others[name, "the archive, for history"] = partial(_archive, ingester)
        if settings.tigge:
            others[name, "TIGGE"] = partial(_tigge, ingester, settings)
    yield "Feeds:" if mirrors or others else "Feeds: every source reads your own files"
    trials, working = sorted((mirrors | others).items(), key=lambda item: item[0][0]), set()
    with ThreadPoolExecutor(len(trials) or 1) as pool:
        outcomes = pool.map(_outcome, (trial for _, trial in trials))
        for (place, _), (sound, text) in zip(trials, outcomes, strict=True):
            working |= {place[0]} if sound and place in mirrors else set()
            yield redact(f"  {', '.join(place)}: {'works' if sound else 'FAILS'}: {text}")
    if down := sorted({name for name, _ in mirrors} - working):
        raise EgnError(
            f"No mirror of {', '.join(down)} works. The settings named above go under "
            f"[sources.{down[0]}]."
        )


def _outcome(trial: Trial) -> tuple[bool, str]:
    try:
        return True, trial()
    except (EgnError, JobFailed) as error:
        return False, str(error)


def _mirror(
    ingester: Ingester, feed: Provider, settings: SourceSettings, root: str, newest: date
) -> str:
    try:
        return try_mirror(feed, settings, root, ingester.collector(newest))
    except TrialFailed as fault:
        if not fault.absent:
            raise
        try:
            before = try_mirror(feed, settings, root, ingester.collector(newest - timedelta(1)))
        except TrialFailed:
            raise fault from None
        return f"{before}. WARNING: the run of {newest} is late or renamed: {fault}"


def _archive(ingester: Ingester) -> str:
    archive = dynamical.RemoteArchive(ingester.extract)
    return f"its layout is as expected, and its last run is of {archive.last_run}"


def _tigge(ingester: Ingester, settings: SourceSettings) -> str:
    ingester.order.require_possible()
    (service := DataStore(settings)).greet()
    return f"{service.url} offers it, and accepts your token. No job was queued"
