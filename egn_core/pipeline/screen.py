"""Take the stored history through quality control, shard by shard."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import starmap
from typing import Any

import numpy as np

from egn_core import qc
from egn_core.data.frozen import Frozen
from egn_core.data.inventory import Inventory, add_inventories
from egn_core.data.progress import if_quiet
from egn_core.pipeline import engine
from egn_core.pipeline.advice import warn_of_few_scenarios
from egn_core.pipeline.history import (
    History,
    RunContext,
    ShardKeys,
    gather_history,
    load_archive,
    load_history,
)
from egn_core.pipeline.shard import Shard, find_faults, listing
from egn_core.store.shards import DamagedSegment
from egn_core.system.processes import Starmap

# Sets of arguments, each under the name that its call is shown by.
Calls = Mapping[str, tuple[Any, ...]]
# Calls a function with each set, anywhere, and gives the results in their order.
Executor = Callable[[Callable[..., Any], Calls], list[Any]]

log = logging.getLogger(__name__)


def unnamed(execute: Starmap = starmap) -> Executor:
    """Without Prefect's tasks, so that a call's name shows only as progress."""

    def call_all(function: Callable[..., Any], calls: Calls) -> list[Any]:
        results = []
        for name, result in zip(calls, execute(function, calls.values()), strict=True):
            if_quiet("Done: %s", name)
            results.append(result)
        return results

    return call_all


class Screening(Frozen):
    """`findings` has a key for each of the history's shards."""

    history: History
    findings: tuple[str, ...]
    inventory: Inventory

    @property
    def numbers(self) -> range:
        return range(len(self.findings))

    def holding(self, sites: Iterable[str]) -> list[int]:
        """The numbers of the shards that these sites are in."""
        wanted = set(sites)
        return [n for n, shard in enumerate(self.history.shards) if wanted & set(shard.sites)]


def screen_shard(context: RunContext, shard: ShardKeys, issues: list[date]) -> tuple[str, str]:
    """The keys of its findings and of its inventory."""
    raw = load_archive(context, shard)
    findings = find_faults(raw, context.config)
    inventory = Shard.of(raw, findings, context.config).inventory(np.array(issues, "M8[D]"))
    return (
        context.space.put_json("findings", [finding.to_json() for finding in findings]),
        context.space.put_json("inventory", inventory.to_json()),
    )


def screen_history(
    context: RunContext, history: str, issues: Sequence[date] = (), execute: Executor | None = None
) -> str:
    """Screen all of it, list the members of the `issues` to be forecast, and return the key.

    This is the first to read every shard, so it is where a damaged one is made again.
    """
    try:
        return _screen(context, load_history(context, history), list(issues), execute)
    except DamagedSegment as error:
        log.warning("%s", error)
        return _screen(
            context, load_history(context, gather_history(context)), list(issues), execute
        )


def _screen(
    context: RunContext, history: History, issues: list[date], execute: Executor | None
) -> str:
    execute = execute or unnamed(context.execute(history))
    space, shards = context.space, list(enumerate(history.shards, start=1))
    made = execute(screen_shard, {f"screen shard {n}": (context, s, issues) for n, s in shards})
    inventories = (Inventory.from_json(space.get_json(inventory)) for _, inventory in made)
    screening = Screening(
        history=history,
        findings=tuple(findings for findings, _ in made),
        inventory=add_inventories(inventories, np.array(issues, "M8[D]")),
    )
    warn_of_few_scenarios(screening.inventory, context.config.methods, context.config.model)
    return space.put_json("screening", screening.to_json())


def load_screening(context: RunContext, key: str) -> Screening:
    return Screening.from_json(context.space.get_json(key))


def screen_store(context: RunContext) -> Screening:
    """For a command that forecasts nothing."""
    return load_screening(context, screen_history(context, gather_history(context)))


def _findings(context: RunContext, key: str) -> list[qc.Finding]:
    return [qc.Finding.from_json(finding) for finding in context.space.get_json(key)]


def open_shard(
    context: RunContext, screening: Screening, number: int, lead: int | None = None
) -> Shard:
    """At all leads, or at one. If it is the run's only shard, the whole of it stays open."""
    key = screening.findings[number]
    if lead is None and key in context.open_shards:
        return context.open_shards[key]
    raw = load_archive(context, screening.history.shards[number], lead)
    shard = Shard.of(raw, _findings(context, key), context.config)
    if lead is None and len(screening.numbers) == 1:
        context.open_shards.clear()
        context.open_shards[key] = shard
    return shard


def each_shard(
    context: RunContext, screening: Screening, function: Callable[..., Any], *arguments: object
) -> Iterator[Any]:
    """Call `function` with the context, the screening, a shard's number and the `arguments`."""
    calls = ((context, screening, number, *arguments) for number in screening.numbers)
    return context.execute(screening.history)(function, calls)


def in_a_worker(
    stage: Callable[..., str], context: RunContext, screening_key: str, *arguments: object
) -> str:
    """For a stage that opens shards one by one. Where there are workers, they have the memory."""
    workers = context.workers_for(load_screening(context, screening_key).history)
    return str(workers.call(stage, context, screening_key, *arguments))


def shard_loader(context: RunContext, screening: Screening) -> engine.ShardLoader:
    return lambda sites: (
        open_shard(context, screening, n).screened for n in screening.holding(sites)
    )


def set_aside(context: RunContext, screening: Screening, issue: date) -> list[dict[str, Any]]:
    """All that is excluded, set aside or flagged, as known on a date."""
    day = np.datetime64(issue)
    found = [_findings(context, key) for key in screening.findings] or [[]]
    return engine.join_listings(listing(findings, day, context.config) for findings in found)
