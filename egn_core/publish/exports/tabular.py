"""The exports that are tables, as CSV or Parquet."""

import codecs
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import BinaryIO

import numpy as np
import pandas as pd

from egn_core.data.errors import EgnError
from egn_core.data.forecast import scenarios_table
from egn_core.data.quantiles import scenario_quantiles
from egn_core.publish.escaping import to_csv
from egn_core.publish.exports.summary import LAST_COLUMNS, summary_table
from egn_core.publish.product import Product
from egn_core.store.codecs import write_parquet
from egn_core.system.spill import Spill

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


def quantiles_table(product: Product) -> pd.DataFrame:
    forecast = product.forecast
    series = scenarios_table([forecast]).query("member == 1").drop(columns=["member", "value"])
    table = series.loc[series.index.repeat(len(LEVELS))].reset_index(drop=True)
    table["quantile"] = np.tile(LEVELS, len(series))
    values = scenario_quantiles(forecast.values, LEVELS, axis=1)
    table["value"] = values.T.ravel().astype(np.float32)
    return table


TABLES: dict[str, Callable[[Product], pd.DataFrame]] = {
    "table": lambda product: scenarios_table([product.forecast]),
    "quantiles": quantiles_table,
    "summary": summary_table,
}


def write(kind: str, product: Product, out: str) -> bytes:
    about = {"title": product.title, "status": product.status, "credit": product.credit}
    write_tables(file := io.BytesIO(), kind, [TABLES[kind](product)], out, about)
    return file.getvalue()


def write_tables(
    file: BinaryIO, kind: str, tables: Iterable[pd.DataFrame], out: str, about: Mapping[str, str]
) -> None:
    """One after the other, as one table. The name `out` says whether as CSV or as Parquet."""
    if kind == "summary":
        if out.lower().endswith((".xlsx", ".xls", ".ods")):
            raise EgnError(
                f"{out}: the summary is a CSV file, which spreadsheets open. Name it .csv."
            )
        tables = _with_the_same_columns(tables)
    if out.lower().endswith((".parquet", ".pq")):
        write_parquet(file, tables, about)
        return
    # Without this mark, Excel misreads the units and any accent in a name.
    mark = codecs.BOM_UTF8 if kind == "summary" and out else b""
    for number, table in enumerate(tables):
        file.write(to_csv(table, header=False) if number else mark + to_csv(table))


def _with_the_same_columns(summaries: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """A day on which a source was absent has no columns of its own for it."""
    types: dict[str, object] = {}
    with Spill() as spill:
        for table in summaries:
            types |= table.dtypes.to_dict()
            spill.add("days", table)
        names = sorted(types, key=lambda name: (name in LAST_COLUMNS, name.startswith("chance")))
        for table in spill.read("days"):
            yield table.reindex(columns=names).astype(types)
