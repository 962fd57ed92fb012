import os
import re
import time
from datetime import timedelta
from importlib.resources import files

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from egn_core.config.loading import load_config
from egn_core.operations.prune import prune_store
from egn_core.pipeline.history import run_context
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import prepare
from egn_core.pipeline.screen import screen_store
from egn_core.pipeline.verify import verify_published
from egn_core.store.objects import Store
from egn_core.store.verification import load_verification, save_verification
from egn_core.store.workspace import Workspace
from egn_core.system.clock import utc_now
from egn_core.system.filesystems import find_files
from tasks.records import prune_records
from tests.support.commands import (
    egn,
    numbers,
    publish,
    write_basins,
    write_config,
)
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import BASINS, Centres
from tests.support.servers import ask_prefect, call_prefect

pytestmark = pytest.mark.service

SUM = "0123456789abcdef"
LEFT, PACK = f"work/20200101-{SUM[:12]}.history.{SUM}.json", f"packs/{SUM}/06z/cmc/7.0090.{SUM}.nc"
PAGE = files("egn_core.publish.report").joinpath("templates/page.html").read_bytes()
THEIRS = [
    *("work/thesis.docx", "work/2019-notes.txt", "work/1/a.json", "packs/data.zip"),
    *("ensembles/gefs/a.parquet", "shards/catalogue.json", "shards/imported/notes.txt"),
    *("verification/mine.parquet", "reports/mine.html", "reports/2001-01-01.html"),
]


def test_only_reports_and_caches_go_from_the_store(tmp_path, place):
    with Centres({"cmc": 2}).running() as centres:
        path = live_project(tmp_path, centres, store=place, model={"method": "raw"}, compare=[])
        config, store = load_config(path), Store.open(place)
        Ingester(config, prepare(config).basins, "cmc").ingest([FIRST_DAY])
    for shrink in (0, 0.1):  # the outlines are corrected
        write_basins(tmp_path / "basins.geojson", {n: s.buffer(-shrink) for n, s in BASINS.items()})
        publish(path, FIRST_DAY)
        with run_context(config, prepare(config)) as context:
            save_verification(store, verify_published(context, screen_store(context), 30))
    later = utc_now() + timedelta(8)
    reports = [f"reports/{(later - timedelta(age)).date()}.html" for age in (91, 89, 1)]
    for key in (*reports, "reports/latest.html", LEFT, PACK):
        store.write(key, PAGE)
    for key in THEIRS:
        store.write(key, b"<html>mine</html>")

    def keys():
        return {name.removeprefix(f"{place}/") for name in find_files(place)}

    before, made = keys(), numbers(path)
    assert sum(d.count for d in prune_store(config, utc_now(), dry_run=False)) == 0
    planned = prune_store(config, later, dry_run=True)
    assert keys() == before
    assert prune_store(config, later, dry_run=False) == planned
    gone = before - keys()
    assert len(gone) == sum(dropped.count for dropped in planned)
    assert {key.partition("/")[0] for key in gone} == {
        *("reports", "work", "packs", "verification", "ensembles", "shards")
    }
    assert [key for key in gone if key.startswith("reports")] == reports[:1]
    assert not gone & {*THEIRS}
    assert numbers(path) == made
    assert load_verification(store) is not None
    kept = keys()
    assert publish(path, FIRST_DAY).revision == 2
    assert keys() == kept  # nothing that is in use had to be made again


def test_the_end_of_a_run_removes_only_what_runs_left(place):
    store = Store.open(place)
    for key in (LEFT, *THEIRS):
        store.write(key, b"x")
    space = Workspace.new(store)
    own = space.put_json("history", {})
    space.close()
    assert [key for key in (own, LEFT, *THEIRS) if store.read(key)] == THEIRS


def test_old_prefect_runs_go_with_their_artifacts(tmp_path, prefect):
    def post(what, **body):
        return call_prefect("POST", f"{prefect}/{what}/", json=body).json()

    def run(flow, state):
        flow_id = post("flows", name=flow)["id"]
        made = post("flow_runs", flow_id=flow_id, parameters={"config": ""}, state={"type": state})
        post("artifacts", flow_run_id=made["id"], key="plots", type="markdown", data="x")
        return made["id"]

    path = write_config(tmp_path)
    (tmp_path / "store/work").mkdir(parents=True)
    (left := tmp_path / "store" / LEFT).write_text("x")
    os.utime(left, (time.time() - 8 * 86400,) * 2)
    old = [run("egn-daily", "COMPLETED"), run("egn-catch-up", "FAILED")]
    kept = [run("egn-backfill", "RUNNING"), run("other", "COMPLETED")]

    def left_of(kind, field):
        return {
            row[field]
            for row in ask_prefect(prefect, kind, **{kind: {field: {"any_": old + kept}}})
        }

    write_config(tmp_path, retention={"prefect_days": 0})
    said = egn("prune", "--dry-run", "--config", path).stdout
    assert re.search("Would drop Prefect runs: [1-9]", said)
    assert (left.exists(), left_of("flow_runs", "id")) == (True, {*old, *kept})
    with temporary_settings({PREFECT_API_URL: prefect}):
        assert prune_records(load_config(write_config(tmp_path)), dry_run=False).count == 0
    egn("prune", "--config", write_config(tmp_path, retention={"prefect_days": 0}))
    assert not left.exists()
    assert left_of("flow_runs", "id") == left_of("artifacts", "flow_run_id") == set(kept)
