import re
from argparse import Namespace
from datetime import date

import pytest
import shapely

from egn_core.data.archive import Day
from egn_core.publish import report_page
from flows.commands import results
from tests.support import browser, simulated
from tests.support.commands import backfill, egn, imported_project, write_basins

pytestmark = pytest.mark.service

SITES = ["<script>alert(1)</script>", "=1+1", "Rivière/Noire", "$x_{$", *"abcde"]


@browser.needs_chromium
def test_the_report_works_offline_and_names_stay_text(tmp_path):
    shapes = {name: shapely.box(n - 75, 48, n - 74.2, 49) for n, name in enumerate(SITES)}
    forecasts, observations = simulated.tables(
        50, variables=("tmax", "tmin", "precip"), leads=2, sites=SITES
    )
    forecasts = forecasts[(forecasts.source == "x") | (forecasts.issue_time < "2021-02-19")]
    basins = write_basins(tmp_path / "b.geojson", shapes)
    path = imported_project(
        tmp_path,
        (forecasts, observations),
        basins=basins,
        thresholds=[{"site": SITES[0], "above": 3, "days": 2}],
    )
    backfill(path, [date(2021, 2, day) for day in range(8, 20)])
    egn("report", "--config", path, "--out", tmp_path / "r.html")
    with browser.page() as page:
        events = []
        for kind in ("dialog", "pageerror"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda r: events.append(r.url) if r.url.startswith("http") else None)
        page.goto((tmp_path / "r.html").as_uri())
        assert "nothing came from y" in page.inner_text("#status")
        assert "Tmax: yes" in page.inner_text("#recent")
        assert sorted(page.locator("summary").all_inner_texts()) == sorted(SITES)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        assert f"{SITES[0]}: precipitation ≥ 3 mm in 2 days" in page.inner_text(".card >> nth=0")
        assert "mm for 19 Feb (now " in page.inner_text("#changes")
        assert "% of the observed volume" in page.inner_text("#volume")
        assert re.fullmatch(r"Published .* at \d\d:\d\d UTC", page.inner_text("#published"))
        assert "<1%" not in page.inner_text("body")
        page.fill("#filter", "riviere")
        page.click("tr[data-site]:visible a")
        assert page.locator("details:visible").count() == 1
        page.wait_for_selector("details[open] img")
        page.set_viewport_size({"width": 390, "height": 844})
        page.evaluate("scrollTo(0, 0)")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        volume = page.locator("#volume").bounding_box()
        assert volume["y"] + volume["height"] < 844
        plots = [plot.bounding_box() for plot in page.locator("details[open] img").all()]
        assert [box["width"] > 350 for box in plots] == [True] * 6
        cells = page.locator(".overview td:visible, details[open] .days td").all()
        assert max(box["x"] + box["width"] for box in (c.bounding_box() for c in cells)) <= 390
    assert events == []


def test_charts_are_limited_and_an_upgrade_is_told(tmp_path, monkeypatch):
    """GEFS v12 began on 2020-09-24."""
    tables = simulated.tables(
        3, variables=["precip"], sites="abc", sources={"ncep": (5, 0)}, first=Day("2020-09-23")
    )
    path = imported_project(tmp_path, tables, thresholds=[{"site": "b", "above": 3, "days": 1}])
    backfill(path, [date(2020, 9, 23), date(2020, 9, 25)])
    monkeypatch.setattr(report_page, "MOST_CHARTS", 1)
    for day in ("2020-09-23", "2020-09-25"):
        out = tmp_path / "r.html"
        results.report(Namespace(config=path, out=str(out), date=date.fromisoformat(day), site=[]))
        page = out.read_text("utf-8")
        assert set(re.findall(r"Fan charts of (\w)", page)) == {"b"}
        assert page.count("charts are left out") == 2
        assert ("became GEFS v12" in page) == (day == "2020-09-25")
