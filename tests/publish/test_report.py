from datetime import date

import shapely

from tests.support import browser, simulated
from tests.support.commands import egn, imported_project, publish, write_basins

SITES = ["<script>alert(1)</script>", "=1+1", "Rivière/Noire", "$x_{$", *"abcde"]


@browser.needs_chromium
def test_the_report_works_offline_and_names_stay_text(tmp_path):
    shapes = {name: shapely.box(n - 75, 48, n - 74.2, 49) for n, name in enumerate(SITES)}
    forecasts, observations = simulated.tables(
        50, variables=("tmax", "tmin", "precip"), leads=2, sites=SITES
    )
    forecasts = forecasts[(forecasts.source == "x") | (forecasts.issue_time < "2021-02-19")]
    basins = write_basins(tmp_path / "b.geojson", shapes)
    path = imported_project(tmp_path, (forecasts, observations), basins=basins)
    for day in range(8, 20):
        publish(path, date(2021, 2, day))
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
        assert (
            page.evaluate("[...document.images].filter(i => i.naturalWidth).length")
            == len(SITES) + 7
        )
        page.fill("#filter", "riviere")
        page.click("tr[data-site]:visible a")
        assert page.locator("details:visible").count() == 1
        page.wait_for_selector("details[open] img")
    assert events == []
