"""The scenarios table and the quantiles table, as CSV or Parquet."""

import numpy as np
import pandas as pd

from egn_core.data.forecast import scenarios_table
from egn_core.data.quantiles import scenario_quantiles
from egn_core.publish.escaping import to_csv
from egn_core.publish.exports.product import Product
from egn_core.store.codecs import to_parquet

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


def _encode(table: pd.DataFrame, product: Product, out: str) -> bytes:
    if out.lower().endswith((".parquet", ".pq")):
        about = {"title": product.title, "status": product.status, "credit": product.credit}
        return to_parquet(table, about)
    return to_csv(table)


def scenarios(product: Product, out: str) -> bytes:
    return _encode(scenarios_table([product.forecast]), product, out)


def quantiles(product: Product, out: str) -> bytes:
    forecast = product.forecast
    series = scenarios_table([forecast]).query("member == 1").drop(columns=["member", "value"])
    table = series.loc[series.index.repeat(len(LEVELS))].reset_index(drop=True)
    table["quantile"] = np.tile(LEVELS, len(series))
    values = scenario_quantiles(forecast.values, LEVELS, axis=1)
    table["value"] = values.T.ravel().astype(np.float32)
    return _encode(table, product, out)
