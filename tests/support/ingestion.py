"""Small projects whose sources are stand-ins, and what their stores hold."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from unittest import mock

import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.pipeline.average import Averager
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store import ensembles, grids
from egn_core.store.objects import Store
from flows.cli import main
from tests.support.commands import write_basins, write_config
from tests.support.providers import BASINS, by_hand

RUN = date(2026, 7, 2)


def days_ago(*ages):
    return [datetime.now(UTC).date() - timedelta(age) for age in ages]


def project(folder, sources, basins=BASINS, leads=1, **keys):
    """The configuration's path."""
    folder.mkdir(parents=True, exist_ok=True)
    outlines = write_basins(folder / "basins.geojson", basins)
    return write_config(folder, basins=outlines, leads=leads, sources=sources, **keys)


def history(path, days, *flags):
    """`egn history` for that many days, in this process and without Prefect's engine.

    Gives its exit status.
    """

    def fetch(terminal, lanes, total):
        with ThreadPoolExecutor(len(lanes)) as pool:
            list(pool.map(list, lanes.values()))

    with (
        mock.patch("flows.server.connect"),
        mock.patch("flows.commands.operate._finish", lambda flow, *given: flow.fn(*given)),
        mock.patch("flows.history.Terminal.fetch", fetch),
    ):
        years = str((days + 0.5) / 365.25)
        return main(["history", "--config", str(path), "--years", years, *flags])


def accounts(folder, source):
    store = Store(load_config(folder / "egn.toml").store)
    keys = grids.latest_grids(store, 6, source)
    return {day: grids.load_grids(store, key).account for day, key in keys.items()}


def stored_means(folder):
    config = load_config(folder / "egn.toml")
    store = Store(config.store)
    keys = Averager(store, configured_basins(config)).stock(config.day_start_utc)[0]
    tables = [ensembles.load_ensemble(store, key).table for key in keys]
    return pd.concat(tables) if tables else pd.DataFrame()


def checked_by_hand(folder, tolerance=0.01):
    """The (variable, member, lead) of the stored values, each of which is right."""
    rows = list(stored_means(folder).itertuples())
    expected = [
        by_hand(r.source, r.issue_time, r.variable, r.member, r.lead_days, r.site) for r in rows
    ]
    assert [r.value for r in rows] == pytest.approx(expected, abs=tolerance)
    return {(r.variable, r.member, r.lead_days) for r in rows}
