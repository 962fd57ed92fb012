"""The configuration file: its keys, their defaults and their limits."""

from datetime import date, time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from egn_core.config.locations import DatedLocation, Location, Locations
from egn_core.config.model_settings import MethodName, ModelSettings, Section
from egn_core.config.source_settings import LONGEST_SECONDS, SourceName, SourceSettings
from egn_core.config.table_formats import TableFormat


def _without_zone(moment: time) -> time:
    if moment.utcoffset():
        raise ValueError('give the time in UTC, as in "08:00"')
    return moment.replace(tzinfo=None)


UtcTime = Annotated[time, AfterValidator(_without_zone)]
ExportFormat = Literal["table", "quantiles", "summary", "cf", "fews", "raven", "hsami"]
BRIDGED_FORMATS = ("raven", "hsami")


class BasinFormat(Section):
    id_field: str | None = None
    crs: str | None = None
    layer: str | None = None


class ReportSettings(Section):
    rain_thresholds_mm: list[Annotated[float, Field(gt=0)]] = Field([1.0, 10.0, 25.0], max_length=6)
    recent_days: int = Field(30, ge=10)
    verification_days: int = Field(365, ge=10)
    out: Location | None = None


class ExportSettings(Section):
    """With `bridge`, it starts on the day after the last observation."""

    format: ExportFormat
    out: DatedLocation
    bridge: bool = Field(False, exclude_if=lambda bridge: not bridge)

    @model_validator(mode="after")
    def _can_hold_the_bridge(self) -> Self:
        if self.bridge and self.format not in BRIDGED_FORMATS:
            raise ValueError(f"bridge is only for the formats {' and '.join(BRIDGED_FORMATS)}")
        return self


class InflowSettings(Section):
    observation_lag_days: int | None = Field(None, ge=1, le=365)


class SiteSettings(Section):
    """It takes the place of what an outline gives."""

    area_km2: float | None = Field(None, gt=0, le=10_000_000)
    latitude: float | None = Field(None, ge=-90, le=90)


class Threshold(Section):
    """A total, or else a mean, over any `days` in a row. Without a `site`, at each."""

    site: str | None = None
    variable: Literal["precip", "rain", "snow", "tmax", "tmin", "t2m", "flow", "volume"] = "precip"
    above: float | None = None
    below: float | None = None
    days: int = Field(1, ge=1)
    alert_chance: float | None = Field(None, gt=0, le=1)

    @property
    def is_amount(self) -> bool:
        return self.variable in ("precip", "rain", "snow", "volume")

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give either above or below, as in above = 40")
        return self


class Retention(Section):
    """How many days `egn prune` leaves."""

    prefect_days: float = Field(30, ge=0, le=36_500)
    report_days: float = Field(90, ge=0, le=36_500)
    cache_days: float = Field(7, ge=1, le=36_500)


class Operations(Section):
    """Times are UTC, on the issue date."""

    run_at: UtcTime = time(8, 30)
    deadline: UtcTime = time(11, 0)
    verify_at: UtcTime = time(13, 0)
    prune_at: UtcTime = time(15, 0)
    poll_minutes: float = Field(10, gt=0, le=1440)
    download_minutes: float = Field(60, gt=0, le=10_080)
    catch_up_days: int = Field(30, ge=0, le=36_500)
    retries: int = Field(3, ge=0, le=20)
    retry_seconds: float = Field(20, ge=0, le=LONGEST_SECONDS)
    dask_scheduler: str | None = None
    worker_timeout_seconds: float = Field(60, gt=0)
    task_timeout_minutes: float = Field(60, gt=0)


class Selection(Section):
    """An `[[exclude]]` or `[[accept]]`. A key that is left out matches everything.

    With a `source` it selects that source's runs by issue date, and otherwise observations.
    """

    source: str | None = None
    site: str | None = None
    variable: Literal["tmax", "tmin", "t2m", "precip", "flow"] | None = None
    start: date | None = None
    end: date | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"it ends on {self.end}, before it starts on {self.start}")
        return self

    def covers(self, source: str, site: str | None, variable: str | None, issue: date) -> bool:
        """Whether it selects all of a source's run there. None is every site or variable."""
        here = self.source == source and self.site in (None, site)
        during = (self.start or issue) <= issue <= (self.end or issue)
        return here and during and self.variable in (None, variable)


class Settings(Section):
    """What `egn hindcast` can take from a configuration file, which needs no store."""

    store: Location | None = None
    observations: Locations | None = None
    basins: Location | None = None
    label: str | None = None
    day_start_utc: int = Field(6, ge=0, le=23)
    leads: int = Field(9, ge=1, le=15)
    region_margin_degrees: float = Field(2.0, ge=0, le=180)
    compare: list[MethodName] = ["egn", "emos"]
    model: ModelSettings = ModelSettings()
    inflow: InflowSettings | None = None
    sites: dict[str, SiteSettings] = {}
    sources: dict[SourceName, SourceSettings] = {}
    stations: dict[
        str, Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1)]
    ] = {}
    exclude: list[Selection] = []
    accept: list[Selection] = []
    basin_format: BasinFormat = BasinFormat()
    observation_format: TableFormat = TableFormat()
    forecast_format: TableFormat = TableFormat()
    report: ReportSettings = ReportSettings()
    exports: list[ExportSettings] = []
    snow_below_c: float = Field(0.0, ge=-10, le=10)
    thresholds: list[Threshold] = []
    operations: Operations = Operations()
    retention: Retention = Retention()

    @property
    def methods(self) -> list[str]:
        """The published method, then those kept beside it for verification."""
        return list(dict.fromkeys([self.model.method, *self.compare]))

    @property
    def flow_lag_days(self) -> int:
        """How many days after its date a day's flow is known."""
        return (self.inflow and self.inflow.observation_lag_days) or self.model.observation_lag_days

    def lag_days(self, variable: str | None) -> int:
        return self.flow_lag_days if variable == "flow" else self.model.observation_lag_days

    @property
    def tables(self) -> list[str]:
        """The sources that read tables of basin forecasts."""
        return sorted(name for name, source in self.sources.items() if source.table)

    @property
    def gridded(self) -> list[str]:
        """The other sources, whose grids are averaged over the basins."""
        return [name for name, source in self.sources.items() if not source.table]

    @property
    def required(self) -> list[str]:
        """The sources that a run waits for, and is degraded without."""
        return [name for name, source in self.sources.items() if not source.optional]

    @property
    def optional(self) -> list[str]:
        """The sources that nothing waits for, and whose absence is only a note."""
        return sorted(name for name, source in self.sources.items() if source.optional)


class Config(Settings):
    store: Location
    observations: Locations

    @model_validator(mode="after")
    def _sources_are_usable(self) -> Self:
        for name, source in self.sources.items():
            source.require_route(name)
        if self.gridded and self.basins is None:
            raise ValueError(
                "the centres' grids are averaged over the basins' outlines, so add basins = "
                '"basins.geojson"'
            )
        if self.inflow is None and any(export.bridge for export in self.exports):
            raise ValueError(
                "an export with bridge = true needs the inflow stage, which fills the days before "
                "lead 1, so add [inflow]"
            )
        return self
