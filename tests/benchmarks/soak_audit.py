"""What must hold during the soak test and at its end. The exports are read as a consumer would."""

import re
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd

from egn_core.config.loading import load_config
from egn_core.data.archive import Day, blocks_from_table
from egn_core.data.forecast import scenarios_table
from egn_core.data.seeds import fingerprint
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.operations.status import store_status
from egn_core.pipeline.replay import ReplayInputs, issue_all
from egn_core.store import forecasts
from egn_core.store.ensembles import grids_key_of, source_and_date
from egn_core.store.objects import Store
from tests.benchmarks.soak_world import FIRST_DAY, SOURCES
from tests.support.commands import published


def check_folder(world, before):
    """If it has its marker, it is one whole forecast, and no older than `before`. Returns which."""
    folder, store = world.exports / "hsami", Store(str(world.folder / "store"))
    if not (folder / "STATUS.txt").exists():
        return before
    day, number = re.search(
        r"of (\S+), revision (\d+)", (folder / "STATUS.txt").read_text()
    ).groups()
    held = date.fromisoformat(day), int(number)
    assert before is None or held >= before, (held, before)
    table = forecasts.load_scenarios(store, forecasts.load_manifest(store, *held))
    table = table.pivot(index=["member", "lead_days"], columns="variable", values="value")
    files = sorted(folder.glob("north/*"))
    rows = np.concatenate([np.loadtxt(file, str, delimiter=",", skiprows=1) for file in files])
    assert (len(rows), rows[0, 0]) == (len(table), day), held
    tmin, tmax, rain, snow = rows[:, 1:5].astype(float).T
    found = np.column_stack([tmin, tmax, 10 * (rain + snow)])
    assert np.allclose(found, table[["tmin", "tmax", "precip"]], atol=1e-3), held
    return held


class Replays:
    """Forecasts made in memory by the hindcast's code, from what a manifest says that it used."""

    def __init__(self, world, manifests):
        self._config, self._root = load_config(world.path), world.folder / "store"
        self._history = pd.read_parquet(world.folder / "history.parquet")
        files = sorted(self._root.glob("ensembles/*/*/*/[0-9]*.parquet"))
        self._tables = {str(f.relative_to(self._root)): pd.read_parquet(f) for f in files}
        self._stored_at = {key: self._age(grids_key_of(key)) for key in self._tables}
        self._observed = self._observations(manifests[max(manifests)])
        self._final = self._latest(np.inf)
        self._together = self._replay(self._final, self._observed, list(manifests))
        self.alone = 0

    def _age(self, key):
        return (self._root / key).stat().st_mtime_ns

    def _observations(self, manifest):
        return pd.read_parquet(self._root / manifest.inputs["observations"])

    def _latest(self, until):
        stored = (key for key, at in self._stored_at.items() if at <= until)
        return sorted({source_and_date(key): key for key in stored}.values())

    def _replay(self, keys, observed, days):
        table = pd.concat([self._history, *(self._tables[key] for key in keys)])
        table = table.astype(dict.fromkeys(["site", "variable", "source"], "category"))
        past = ReplayInputs.of(
            [*blocks_from_table(table)], observed, np.array(days, "M8[D]"), self._config
        )
        made = issue_all(past, ["adaptive"], self._config)
        return {forecast.issue: forecast for forecast in made.forecasts}

    def of(self, manifest):
        """Days that knew what is known at the end share one replay."""
        day, observed = manifest.issue, self._observations(manifest)
        past = [
            key for key in self._latest(self._age(manifest.key)) if source_and_date(key)[1] < day
        ]
        assert fingerprint(*past)[:16] == manifest.inputs["past_ensembles"], day
        keys = sorted([*past, *manifest.inputs["ensembles"].values()])
        known = (t[t["date"] <= Day(day) - 2].values.tolist() for t in (observed, self._observed))
        if keys == [k for k in self._final if source_and_date(k)[1] <= day] and next(known) == next(
            known
        ):
            return self._together[Day(day)]
        self.alone += 1
        return self._replay(keys, observed, [day])[Day(day)]


def audit(world, now):
    config, manifests, wrong = load_config(world.path), published(world.path), []
    store, replays = Store(config.store), Replays(world, manifests)
    days = [FIRST_DAY + timedelta(n) for n in range((world.last_day - FIRST_DAY).days + 1)]
    lasting = {(fault.start.date(), fault.source) for fault in world.faults if fault.lasts}
    counts = Counter()
    for day in days:
        if (manifest := manifests.get(day)) is None:
            wrong.append(f"{day} has no forecast")
            continue
        table, exported = (
            forecasts.load_scenarios(store, manifest),
            world.exports / f"{day}.parquet",
        )
        unexplained = [flag for flag in manifest.flags if (day, flag.source) not in lasting]
        lacking = {source for source in SOURCES if (day, source) in lasting}
        checks = {
            "equal to their replay": _same(table, scenarios_table([replays.of(manifest)])),
            "with no flag but for a lasting fault": not unexplained,
            "flagged for each lasting fault": lacking <= {flag.source for flag in manifest.flags},
            "with every sound run as sent": _as_sent(world, manifest, set(SOURCES) - lacking),
            "exported as last revised": exported.exists()
            and _same(table, pd.read_parquet(exported)),
        }
        wrong += [f"{day} is not {what} {unexplained[:1]}" for what, so in checks.items() if not so]
        counts.update({f"days {what}": int(so) for what, so in checks.items()})
        counts.update({"days published": 1, "revisions": manifest.revision})
        counts.update({"days degraded": int(manifest.degraded)})
    newest = manifests[max(manifests)]
    if check_folder(world, None) != (newest.issue, newest.revision):
        wrong.append("the folder does not hold the newest forecast")
    if (world.folder / "report.html").read_text() != newest.key:
        wrong.append("the report is not that of the newest forecast")
    deliveries = store_status(config, now, 1).deliveries
    wrong += [str(one) for one in deliveries if one.state != "delivered"]
    lost = len({day for day, _ in lasting})
    return {"days with a lasting fault": lost, **counts, "replayed alone": replays.alone}, wrong


def _as_sent(world, manifest, sources):
    """No passing fault has left a wrong or missing value in the ensembles."""
    for source in sources:
        if (key := manifest.inputs["ensembles"].get(source)) is None:
            return False
        table = pd.read_parquet(world.folder / "store" / key).sort_values(["lead_days", "member"])
        for name, sent in zip(
            DAILY_VARIABLES, world.daily_values(source, manifest.issue), strict=True
        ):
            values = table["value"][table["variable"] == name]
            if len(values) != sent.size or not np.allclose(values, sent.ravel(), atol=0.02):
                return False
    return True


def _same(one, other):
    return one.values.tolist() == other.values.tolist()
