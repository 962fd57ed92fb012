"""One source's runs in the store: what is there, and the saving of what comes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from egn_core.config.settings import Config
from egn_core.config.source_settings import PROVIDER_OF_SOURCE
from egn_core.data.daily_grids import DailyGrids, IngestReport
from egn_core.data.upgrades import version_of
from egn_core.ingest.corrections import revised
from egn_core.ingest.region import Region
from egn_core.pipeline.average import Averager
from egn_core.store import ensembles, grids
from egn_core.store.ensembles import Ensemble
from egn_core.store.objects import Store

_SOURCE_OF_PROVIDER = {provider: source for source, provider in PROVIDER_OF_SOURCE.items()}

log = logging.getLogger(__name__)


class SourceRepository:
    """With `redo`, stored runs count for nothing. Threads may use it for different days."""

    def __init__(
        self, config: Config, store: Store, averager: Averager, source: str, *, redo: bool = False
    ) -> None:
        self._config, self._store, self._averager = config, store, averager
        self._source, self._redo = source, redo
        self.region = Region(averager.basins.boxes, config.region_margin_degrees)
        self._grids: dict[date, str] = {}
        self._ensembles: dict[str, str] = {}

    def look_up(self, days: Sequence[date]) -> None:
        """List only the day, or the days' months, so that the cost does not grow with history."""
        store, place = self._store, (self._config.day_start_utc, self._source)
        basins = self._averager.basins.fingerprint
        for prefix in sorted({str(day) if len(days) == 1 else f"{day:%Y-%m}" for day in days}):
            self._grids |= grids.latest_grids(store, *place, prefix)
            self._ensembles |= ensembles.stored_ensembles(store, basins, *place, prefix)

    def ensemble(self, day: date, *, keep: bool = True) -> Ensemble | None:
        """Without `keep`, basin means that have to be worked out are not stored."""
        if self._redo or (key := self._grids.get(day)) is None:
            return None
        if key not in self._ensembles:
            if not keep:
                return self._averager.means(key)
            self._ensembles[key] = self._averager.average(key)
        return self._averager.read(self._ensembles[key])

    def usable(self, stored: Ensemble | None) -> IngestReport | None:
        """A basin outside the stored region calls for the whole run again."""
        if stored is None or (stored.off_grid and stored.account.region != self.region.fingerprint):
            return None
        return stored.account

    def grids(self, day: date) -> DailyGrids:
        return grids.load_grids(self._store, self._grids[day])

    def save(self, run: DailyGrids, route: str) -> IngestReport:
        """The account of the run as it then is in the store."""
        system = self._config.sources[self._source].system_of(self._source)
        version = version_of(_SOURCE_OF_PROVIDER.get(system or "", ""), run.issue)
        run = replace(run, account=replace(run.account, route=route, version=version))
        previous = self._grids.get(run.issue)
        for note in (*run.account.remarks, *run.account.notes[:10]):
            log.warning("%s %s: %s", self._source, run.issue, note)
        if previous and not self._redo:
            old = self.grids(run.issue)
            if (revision := None if self._adds_nothing(run, old) else revised(run, old)) is None:
                if run.account.member_days_received < old.account.member_days_received:
                    log.warning(
                        "%s %s: less was read than is stored, so the stored run is kept. To "
                        "replace it, backfill that day with --redo ingest.",
                        self._source,
                        run.issue,
                    )
                return old.account
            run = revision
        key = self._grids[run.issue] = grids.save_grids(self._store, run, previous)
        self._ensembles[key] = self._averager.average(key)
        return run.account

    def _adds_nothing(self, run: DailyGrids, old: DailyGrids) -> bool:
        """Only the user's own files are corrections. A download must bring more than is there."""
        if run.account.route == "files" or not self.usable(self.ensemble(run.issue)):
            return False
        now, before = run.held.sum(), old.held[:, : run.account.leads].sum()
        return bool(
            now < before or (now == before and old.account.route not in ("", run.account.route))
        )
