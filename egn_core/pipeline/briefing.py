"""The summary of a published forecast, from the store."""

from typing import Any

from egn_core.config.settings import Config
from egn_core.pipeline.delivery import report_key
from egn_core.pipeline.export import product_of
from egn_core.publish.briefing import Briefing, briefing
from egn_core.publish.chances import chances
from egn_core.store.calibrations import read_fits
from egn_core.store.deliveries import load_ledger
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store


def briefing_of(config: Config, store: Store, manifest: Manifest) -> Briefing:
    product = product_of(config, store, manifest)
    return briefing(product, chances(product, config.thresholds))


def report_place(config: Config, store: Store, manifest: Manifest) -> str:
    """The configured place if that day's report has been copied there, and else the store's."""
    copy = load_ledger(store).places.get(config.report.out or "")
    if config.report.out and copy and not copy.error and copy.issue == manifest.issue:
        return config.report.out
    return store.location(report_key(manifest.issue))


def fit_convergence(store: Store, calibration: str) -> list[dict[str, object]]:
    """A row for each variable of a stored calibration."""
    rows: dict[str, dict[str, Any]] = {}
    for fit in read_fits(store, calibration):
        counts = dict.fromkeys(("series", "converged", "left raw", "most iterations"), 0)
        first = {"fewest training days": fit.training_days, "fitted on": fit.fitted_on}
        blank = {"method": fit.method, "variable": fit.key.variable, **counts, **first}
        row = rows.setdefault(fit.key.variable, blank)
        row["series"] += 1
        row["converged"] += bool(fit.model and fit.model.converged)
        row["left raw"] += fit.model is None
        row["most iterations"] = max(
            row["most iterations"], fit.model.iterations if fit.model else 0
        )
        row["fewest training days"] = min(row["fewest training days"], fit.training_days)
        row["fitted on"] = max(row["fitted on"], fit.fitted_on)
    return [rows[variable] for variable in sorted(rows)]
