"""The report in Chromium, on a desk and on a phone.

Set EGN_SCREENSHOTS to a folder to keep pictures.
"""

import base64
import gzip
import json
import os
import re
from argparse import Namespace
from contextlib import contextmanager
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import shapely
from plotly.graph_objects import Figure

from egn_core.data.archive import Day
from flows.commands import results
from tests.support import browser, simulated
from tests.support.commands import backfill, imported_project, write_basins

pytestmark = pytest.mark.service

SITES = ["</script><script>alert(1)</script>", "=1+1", "Rivière/Noire", "$x_{$", "<!-- \"a'"]
SOURCE = "<b>y</b>%{x}"
LAST = date(2021, 2, 19)
SCREENS = {"desk": (1320, 860), "phone": (390, 844)}


def report(path, day=None):
    out = path.with_name("report.html")
    results.report(Namespace(config=path, out=str(out), date=day, site=[]))
    return out


@contextmanager
def opened(file, screen):
    """Nothing may go wrong in it, and it may ask for nothing."""
    with browser.page(*SCREENS[screen], touch=screen == "phone") as page:
        events = []
        for kind in ("dialog", "pageerror", "console"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda r: events.append(r.url) if r.url.startswith("http") else None)
        page.goto(file.as_uri())
        page.wait_for_selector("#basin .main-svg")
        if folder := os.environ.get("EGN_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{file.parent.name}-{screen}.png", full_page=True)
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") == SCREENS[screen][0]
        assert events == []


def bottom(page, selector):
    box = page.locator(selector).first.bounding_box()
    return box["y"] + box["height"]


@pytest.fixture(scope="module")
def stormy(tmp_path_factory):
    """Five basins, observed for three years. The last run has a storm, and lacks a source."""
    folder, variables = tmp_path_factory.mktemp("stormy"), ("tmax", "tmin", "precip")
    shapes = {name: shapely.box(n - 75, 48, n - 74.2, 49) for n, name in enumerate(SITES)}
    sources = {"x": (8, 2.0), SOURCE: (5, -1.0), "z": (4, 0.0)}
    table, observed = simulated.tables(
        1200, variables=variables, leads=3, sites=SITES, sources=sources, first=Day(LAST) - 1199
    )
    today = table.issue_time == str(LAST)
    table.loc[today & (table.site == SITES[0]) & (table.variable == "precip"), "value"] += 25
    table = table[(table.issue_time >= "2021") & ~(today & (table.source == "z"))]
    path = imported_project(
        folder,
        (table, observed[observed.date < str(LAST - timedelta(1))]),
        basins=write_basins(folder / "b.geojson", shapes),
        thresholds=[{"above": 30, "days": 2, "alert_chance": 0.5}],
        compare=[],
    )
    backfill(path, [LAST - timedelta(back) for back in range(11, -1, -1)])
    return report(path)


@browser.needs_chromium
@pytest.mark.parametrize("screen", SCREENS)
def test_the_page_answers_what_is_coming_how_unusual_it_is_and_why(stormy, screen):
    with opened(stormy, screen) as page:
        assert "is degraded" in page.inner_text("#status")
        assert "nothing came from z" in page.inner_text("#status")
        assert f"{SITES[0]}: precipitation ≥ 30 mm in 2 days" in page.inner_text("#chances > p")
        assert page.locator(".grid tbody:visible a").all_inner_texts() == sorted(SITES)
        assert bottom(page, "#grid-water .scale") < SCREENS[screen][1]
        assert f"Most unusual: {SITES[0]}." in page.inner_text(".headline:visible")
        assert page.inner_text("#basin h2") == SITES[0]
        page.click("[data-grid=warmth]")
        assert page.locator(".grid:visible td").count() == 5 * 2 * 4
        page.locator(".grid:visible tbody", has_text="Rivière").locator("td").first.click()
        page.wait_for_selector("#basin h2:has-text('Rivière')")

        page.check("#raw")
        plot = page.locator("#basin .plot").nth(2)
        page.wait_for_function(
            "plot => plot.data?.some(t => t.meta && t.visible)", arg=plot.element_handle()
        )
        plot.scroll_into_view_if_needed()
        box = plot.locator(".nsewdrag").bounding_box()
        first_lead = box["x"] + box["width"] * 6.5 / 9, box["y"] + box["height"] / 2
        (page.touchscreen.tap if screen == "phone" else page.mouse.move)(*first_lead)
        told = plot.locator(".hoverlayer .legend").text_content()
        page.click("#values summary")
        row = page.locator("#values table", has_text="Tmax").locator("tbody td").all_inner_texts()
        assert row[0] == "Fri 19 Feb" == told[:10]
        assert f"Tmax median : {row[1]} ({row[2]})" in told
        for words in (f"Tmax raw {SOURCE}, median", "Tmin normal", "Tmin yesterday's median"):
            assert words in told

        page.click("#why summary")
        why = page.locator("#why table", has_text="Tmax")
        assert f"Raw mean of {SOURCE}" in why.inner_text()
        assert (
            why.locator("tr", has_text="Published median").locator("td").first.inner_text()
            == row[1]
        )

        for tab, words in (("Verification", "Tmax: yes"), ("Model", "First stage: each source's")):
            assert not page.get_by_text(words).is_visible()
            page.click(f"nav >> text={tab}")
            page.wait_for_function(
                "[...document.querySelectorAll('.tab:not([hidden]) .plot')].every(p => p.data)"
            )
            assert page.get_by_text(words).is_visible()
        assert SOURCE in page.locator("#model .legendtext").all_text_contents()
        page.clock.set_fixed_time(pd.Timestamp.now("UTC") + timedelta(hours=30, minutes=30))
        page.reload()
        assert "published 30 hours ago" in page.inner_text("#status")


def sections(file):
    packed = re.findall(r'id="packed-basin-\d+">([^<]*)', file.read_text("utf-8"))
    return [gzip.decompress(base64.b64decode(text)).decode() for text in packed]


def test_the_file_is_small_and_plotly_knows_every_part_of_its_charts(stormy):
    assert stormy.stat().st_size < 3_000_000
    text = stormy.read_text("utf-8") + sections(stormy)[0]
    charts = re.findall(r'<script type="application/json">(.*?)</script>', text)
    assert len([Figure(json.loads(chart)) for chart in charts]) > 25


@browser.needs_chromium
def test_every_one_of_many_basins_has_its_charts_and_can_be_found(tmp_path):
    names = [f"Basin {number}" for number in range(204)] + ["Èze"]
    table, observed = simulated.tables(2, variables=["precip"], leads=2, sites=names)
    table.loc[table.site == "Basin 77", "value"] += 40
    path = imported_project(tmp_path, (table, observed), model={"method": "raw"}, compare=[])
    backfill(path, [date(2021, 1, 2)])
    assert sum("Precipitation (mm a day)" in text for text in sections(report(path))) == 205
    with opened(tmp_path / "report.html", "phone") as page:
        assert page.inner_text("#status").startswith("Nothing is degraded.")
        assert "The record is too short to say what is unusual" in page.inner_text(".headline")
        rows = page.locator(".grid tbody:visible a")
        assert (rows.count(), rows.first.inner_text()) == (12, "Basin 77")
        page.fill("#filter", "eze")
        rows.click()
        page.wait_for_selector("#basin:has-text('Èze') .main-svg")
        page.fill("#filter", "")
        page.click(".more")
        assert rows.count() == 205


@browser.needs_chromium
@pytest.mark.parametrize(
    ("name", "day", "words"),
    [
        ("brazil_basins_gefs", date(2023, 10, 4), "in 23 earlier years"),
        ("falling_creek_gefs", date(2020, 5, 18), "Precipitation on Tue 19 May is"),
    ],
)
def test_real_basins(real, tmp_path, name, day, words):
    table = pd.read_parquet(real / "tables" / name / "forecasts.parquet")
    table = table[table.issue_time >= str(day - timedelta(90))]
    observed = pd.read_csv(real / "tables" / name / "observations.csv")
    path = imported_project(tmp_path / name, (table, observed), compare=[])
    backfill(path, [day - timedelta(1), day])
    with opened(report(path), "phone") as page:
        assert words in page.inner_text("#grid-water")
        assert bottom(page, ".grid") < SCREENS["phone"][1]
        cells = page.locator(".grid:visible td").evaluate_all(
            "all => all.map(td => td.scrollWidth - td.clientWidth)"
        )
        assert np.max(cells) == 0
        plot = page.locator("#basin .plot").first
        plot.scroll_into_view_if_needed()
        box = plot.locator(".nsewdrag").bounding_box()
        page.touchscreen.tap(box["x"] + box["width"] * 5.8 / 15, box["y"] + box["height"] / 2)
        told = plot.locator(".hoverlayer .legend").text_content()
        assert told.startswith(f"{day - timedelta(1):%a %d %b}")
        assert ("normal" in told, "median" in told) == (True, False)


def test_an_upgrade_is_told(tmp_path):
    """GEFS v12 began on 2020-09-24."""
    tables = simulated.tables(
        3, variables=["precip"], sites="abc", sources={"ncep": (5, 0)}, first=Day("2020-09-23")
    )
    path, days = imported_project(tmp_path, tables), [date(2020, 9, 23), date(2020, 9, 25)]
    backfill(path, days)
    told = ["became GEFS v12" in report(path, day).read_text("utf-8") for day in days]
    assert told == [False, True]
