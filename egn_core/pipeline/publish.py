"""Join the shards' scenarios of one issue date, check them, and publish them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, date
from functools import cache
from importlib.metadata import version
from typing import Any

from egn_core.data.archive import Day
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag, degrading, describe_degraded, summarise_flags
from egn_core.data.forecast import scenarios_as_arrow
from egn_core.data.listing import describe_listing
from egn_core.data.revision import Change
from egn_core.data.seeds import fingerprint
from egn_core.methods.egn.splits import Split
from egn_core.methods.fitting import FITTING_VERSION
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.periods import refit_date
from egn_core.pipeline import engine
from egn_core.pipeline.checks import Refused, check_forecast
from egn_core.pipeline.history import History, RunContext
from egn_core.pipeline.inflow import BRIDGE, ShardScenarios
from egn_core.pipeline.misdated import misdated_flags
from egn_core.pipeline.missing_inputs import shortfall_flags, source_flags
from egn_core.pipeline.predict import ShardMetadata
from egn_core.pipeline.reorder import load_part
from egn_core.pipeline.revisions import change_between, why_unchanged
from egn_core.pipeline.screen import Screening, set_aside
from egn_core.pipeline.table_sources import table_flags
from egn_core.qc.thresholds import PRECIPITATION, TEMPERATURE
from egn_core.store import calibrations, forecasts
from egn_core.store.ensembles import Ensemble, source_and_date
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store
from egn_core.store.table_runs import is_table_run
from egn_core.system import clock

# Flags that may go once the files have been read again.
OF_READING = {
    *("observations_unreadable", "observations_lost", "day_start_changed", "import_lost"),
    *("table_fault", "flow_unreadable"),
}


class NoData(EgnError):
    """No source has anything usable for an issue date."""


@dataclass(frozen=True)
class Outcome:
    """`details` say where and why the day is degraded or, with no `revision`, why it has none.

    A `new` revision of a published day has its `change`. `unchanged` says why a run made none.
    """

    issue: date
    revision: int | None
    new: bool = False
    details: list[str] = field(default_factory=list)
    change: Change | None = None
    unchanged: str = ""

    @classmethod
    def of(cls, manifest: Manifest, *, new: bool) -> "Outcome":
        where = [f"It is {describe_degraded(manifest.sites)}."] * manifest.degraded
        why = summarise_flags(degrading(manifest.flags))
        return cls(
            manifest.issue, manifest.revision, new, where + why, manifest.change if new else None
        )


def day_fingerprint(context: RunContext, screening: Screening, issue: date) -> str:
    """It covers every input and setting behind a day's numbers, and what its files say of them."""
    config = context.config
    overruled = [
        [one.model_dump_json() for one in selections if (one.start or issue) <= issue]
        for selections in (config.exclude, config.accept)
    ]
    chosen = config.model_dump_json(include={"model", "label", "day_start_utc", "stations"})
    settings: tuple[object, ...] = chosen, config.methods, sorted(config.sources), overruled
    settings += (config.optional,) if config.optional else ()
    if config.inflow:
        settings += config.model_dump_json(include={"inflow", "sites"}), context.inputs.basins
    code = FITTING_VERSION, DEFAULTS, TEMPERATURE, PRECIPITATION
    return fingerprint(*code, issue, screening.inventory.availability[issue].digest, *settings)


def reading_is_mended(context: RunContext, history: History, manifest: Manifest) -> bool:
    """Whether a flag would go although the numbers, and so the fingerprint, may be the same."""
    tables = table_flags(context.config, history.faulty_tables, manifest.issue)
    before, now = degrading(manifest.flags), [*context.inputs.flags, *degrading(tables)]
    return bool({flag.code for flag in before} & OF_READING - {flag.code for flag in now})


def past_runs_digest(history: History, issue: date) -> str:
    """Of the stored runs before that day. Their keys would make a manifest grow with the years."""
    return fingerprint(*(key for key in history.ensembles if source_and_date(key)[1] < issue))[:16]


def _ensembles(context: RunContext, screening: Screening, issue: date) -> dict[str, Ensemble]:
    """The day's runs that were averaged from grids."""
    averager, keys = context.averager(), screening.history.ensemble_keys(issue)
    return {name: averager.read(key) for name, key in keys.items() if not is_table_run(key)}


def require_members(
    context: RunContext, screening: Screening, issue: date, absences: Mapping[str, str]
) -> None:
    """`absences` gives the reason for each configured source that did not come."""
    available, runs = screening.inventory.availability[issue], screening.history.runs
    if available.series or available.flow_members:
        return
    reasons = [f"{name}: {reason}" for name, reason in absences.items()]
    if available.arrived:
        rows = set_aside(context, screening, issue)
        today = [r for r in rows if r["source"] and (r["end"] or str(issue)) >= str(issue)]
        raise NoData(
            f"All members of {issue} are excluded or set aside, so nothing was published. If they "
            "are sound, add an [[accept]] for them, or narrow the [[exclude]]."
            + "".join(f"\n  {reason}" for reason in [*describe_listing(today)[:8], *reasons])
        )
    for name, ensemble in _ensembles(context, screening, issue).items():
        account = ensemble.account
        said = [account.describe(), *account.notes[:3], *ensemble.off_grid.values()]
        reasons.append(f"{name}: {'; '.join(said[:6])}")
    tables = table_flags(context.config, screening.history.faulty_tables, issue)
    reasons += [flag.message for flag in (*context.inputs.flags, *tables)]
    held = f"runs from {runs[0]} to {runs[-1]}" if runs else "no runs"
    advice = (
        "" if context.config.sources else " Configure a source, or load runs with `egn import`."
    )
    raise NoData(
        f"No source has members for {issue}, so nothing was published. The store holds "
        f"{held}.{advice}" + "".join(f"\n  {reason}" for reason in reasons)
    )


def publish_day(
    context: RunContext,
    screening: Screening,
    splits: Sequence[Split],
    parts: Sequence[str],
    absences: Mapping[str, str],
    origin: str,
) -> Outcome:
    """`parts` has the key of each shard's scenarios."""
    config, store, history = context.config, context.store, screening.history
    shards, metadata = zip(*(load_part(context, key) for key in parts), strict=True)
    issue, input_flags = metadata[0].issue, [own.input_flags for own in metadata]
    available, method = screening.inventory.availability[issue], config.model.method
    sources, ingestion_flags = _sources(context, screening, issue, absences)
    absent = source_flags(available, Day(issue), config.exclude, config.sources, absences)
    keys = [key for shard in shards for key in shard.forecasts[method].keys]
    if not keys:  # only flows came, and none could be used
        said = summarise_flags(flag for shard in shards for flag in shard.forecasts[method].flags)
        raise Refused(f"The forecast of {issue} has no series to publish. {'; '.join(said)}")
    first = [*context.inputs.flags, *history.flags, *absent, *ingestion_flags]
    first += table_flags(config, history.faulty_tables, issue)
    first += misdated_flags(store, history, issue, available.members)
    first += shortfall_flags(config, history.outlined_sites, keys)
    made = {
        m: engine.join([s.forecasts[m] for s in shards], first, input_flags, config)
        for m in config.methods
    }
    check_forecast(made[method], available)
    draft = Manifest(
        issue_date=issue.isoformat(),
        revision=0,
        published_at=clock.utc_now().replace(tzinfo=UTC).isoformat(timespec="seconds"),
        origin=origin,
        method=method,
        degraded=bool(degrading(made[method].flags)),
        sites=made[method].status,
        flags=made[method].flags,
        scenarios={
            name: forecasts.save_scenarios(store, issue, name, scenarios_as_arrow([forecast]))
            for name, forecast in made.items()
        },
        calibrations=_calibrations(context, metadata, splits, available.members),
        splits=[
            split.to_json() for split in engine.splits_behind(method, splits, available.members)
        ],
        sources=sources,
        inputs={
            "basins": context.inputs.basins,
            "observations": context.inputs.observations,
            "observations_left_out": context.inputs.problems[:100],
            "imports": list(history.imports),
            "ensembles": history.ensemble_keys(issue),
            "past_ensembles": past_runs_digest(history, issue),
            "past_runs": sum(run < issue for run in history.runs),
        },
        fingerprint=day_fingerprint(context, screening, issue),
        seed=config.model.seed,
        code_version=_code_version(),
        configuration=config.model_dump(mode="json"),
        set_aside=engine.join_listings(own.set_aside for own in input_flags),
        inflow=[model for shard in shards for model in shard.models],
        bridge=_save_bridge(store, issue, shards),
    )
    manifest, new = forecasts.publish(
        store, draft, lambda last: change_between(config, store, last, draft, made[method])
    )
    unchanged = "" if new else why_unchanged(config, store, manifest, draft)
    return replace(Outcome.of(manifest, new=new), unchanged=unchanged)


@cache
def _code_version() -> str:
    return version("egn-pipeline")


def _save_bridge(store: Store, issue: date, shards: Sequence[ShardScenarios]) -> str | None:
    parts = [shard.bridge for shard in shards if shard.bridge and shard.bridge.keys]
    return (
        forecasts.save_scenarios(store, issue, BRIDGE, scenarios_as_arrow(parts)) if parts else None
    )


def _calibrations(
    context: RunContext,
    metadata: Sequence[ShardMetadata],
    splits: Sequence[Split],
    sources: Mapping[str, Any],
) -> dict[str, str]:
    """A first stage is listed even when it is not forecast."""
    refit = refit_date(Day(metadata[0].issue), context.config.model)
    return {
        method: calibrations.save_calibration(
            context.store,
            refit,
            method,
            engine.splits_behind(method, splits, sources),
            [key for own in metadata for key in own.parts.get(method, ())],
        )
        for method in sorted({*context.config.methods, *(m for own in metadata for m in own.parts)})
    }


def _sources(
    context: RunContext, screening: Screening, issue: date, absences: Mapping[str, str]
) -> tuple[dict[str, dict[str, Any]], list[Flag]]:
    """What came from each source, and the flags that its ingestion calls for."""
    available, config, flags = screening.inventory.availability[issue], context.config, []
    sources: dict[str, dict[str, Any]] = {
        name: {"members": 0, "absence": absences.get(name)} for name in config.sources
    }
    sources |= {
        name: {"members": 0, "absence": "excluded or set aside"} for name in available.arrived
    }
    members = available.flow_members | available.members
    sources |= {name: {"members": len(numbers)} for name, numbers in members.items()}
    for name, ensemble in _ensembles(context, screening, issue).items():
        account = ensemble.account
        sources.setdefault(name, {"members": 0})["account"] = asdict(account)
        if any(selection.covers(name, None, None, issue) for selection in config.exclude):
            continue
        gaps = [] if account.complete else [account.describe(), *account.notes[:3]]
        flags += [Flag("run_incomplete", f"{name}: {text}", source=name) for text in gaps]
        flags += [Flag("source_limited", f"{name}: {t}", source=name) for t in account.remarks]
        flags += [
            Flag("off_grid", f"{name}: {text}", site, source=name)
            for site, text in ensemble.off_grid.items()
        ]
    return sources, flags
