"""Draw the manual's pictures from the demo and the tutorial: python -m tests.support.figures"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import egn_core
from tests.support import browser, environment, manual

DOCS = environment.ROOT / "docs"
SOURCE_COLOURS = {"cmc": "#e69f00", "ncep": "#cc79a7", "ecmwf": "#009e73"}
BLUE = "#0072b2"


def method_figure(project):
    """One forecast of Tmax before calibration, after it, and as scenarios."""
    manual.shell("egn export --format raw --out raw.parquet", project)
    here = {"site": "Maple", "issue_time": "2025-05-05"}
    raw = egn_core.read_forecasts(project / "raw.parquet")
    published = egn_core.open_forecasts(project / "store", start=here["issue_time"]).sel(here)
    scenarios, leads = published.tmax.transpose("lead_days", "member").values, published.lead_days
    observed = egn_core.read_observations(project / "observations.csv").sel(site=here["site"])

    figure = Figure(figsize=(12, 3.9), layout="constrained")
    members, quantiles, paths = panels = figure.subplots(1, 3, sharey=True)
    for offset, (source, colour) in zip((-0.22, 0, 0.22), SOURCE_COLOURS.items(), strict=True):
        values = raw[source].tmax.sel(here).transpose("lead_days", "member").values
        days = np.repeat(leads.values + offset, values.shape[1])
        members.plot(days, values.ravel(), ".", color=colour, markersize=3, label=source)
    days = np.repeat(leads.values, scenarios.shape[1])
    quantiles.plot(days, scenarios.ravel(), "_", color=BLUE, alpha=0.4, label="100 quantiles")
    paths.plot(leads, scenarios, color=BLUE, linewidth=0.5, alpha=0.15)
    paths.plot(leads, scenarios[:, :3], color=BLUE, label=["3 of 100 scenarios", None, None])
    titles = (
        "1. The centres' raw members",
        "2. A calibrated distribution for each day",
        "3. Its quantiles, joined into scenarios",
    )
    for panel, title in zip(panels, titles, strict=True):
        truth = observed.tmax.sel(date=published.valid_date)
        panel.plot(leads, truth, "o", color="black", markerfacecolor="white", label="observed")
        panel.set(xlabel="Lead (days)", xticks=leads.values)
        panel.set_title(title, loc="left")
        panel.legend(loc="lower left", frameon=False)
        panel.spines[["top", "right"]].set_visible(False)
    members.set_ylabel("Tmax (°C), synthetic")
    figure.savefig(DOCS / "method.png", dpi=100)


def report_pictures(report):
    with browser.page(width=1180, height=2400) as page:
        page.goto(report.as_uri())
        page.wait_for_function("document.querySelectorAll('#basin .main-svg').length > 2")
        page.wait_for_timeout(2000)
        basin, end = (page.locator(name).bounding_box()["y"] for name in ("#basin", "#values"))
        for name, top, bottom in (("report", 0, basin - 2), ("meteogram", basin + 4, end)):
            clip = {"x": 0, "y": top, "width": 1180, "height": bottom - top}
            page.screenshot(path=DOCS / f"{name}.png", clip=clip)


if __name__ == "__main__":
    environment.isolate()
    with tempfile.TemporaryDirectory() as folder:
        method_figure(manual.follow_tutorial(Path(folder))[0])
        report_pictures(Path(folder) / "egn-demo/report.html")
