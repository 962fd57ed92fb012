"""`egn show`: print a file as it was understood. Nothing is stored, and no server is started."""

import logging
import os
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from egn_core.config.loading import load
from egn_core.config.settings import Settings
from egn_core.data.errors import EgnError
from egn_core.ingest.outlines import read_basins
from egn_core.ingest.tables.context import ReadLog
from egn_core.ingest.tables.forecast_partitions import forecasts_by_site
from egn_core.ingest.tables.source_files import source_files
from egn_core.pipeline.geography import flow_areas
from egn_core.pipeline.read_inputs import configured_basins, configured_observations, log_remarks
from egn_core.publish.escaping import spreadsheet_text
from egn_core.system.spill import Spill

ROWS_AT_A_TIME = 2**17

log = logging.getLogger("egn_core.show")


def _texts(column: pd.Series) -> pa.Array:
    """Tables repeat themselves, so each distinct cell is spelt once."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    if column.dtype.kind == "M":
        texts = cells.strftime("%Y-%m-%d" if column.name == "date" else "%Y-%m-%dT%H:%M:%SZ")
    elif column.dtype.kind in "iuf":
        texts = np.where(pd.isna(cells), "", cells.to_numpy().astype(str))
    else:
        names = map(spreadsheet_text, cells)
        texts = ['"' + n.replace('"', '""') + '"' if set(n) & set('",') else n for n in names]
    return pa.array(list(texts), pa.string()).take(codes)


def _print(table: pd.DataFrame, *, header: bool = True) -> None:
    if header:
        print(",".join(table.columns))
    for start in range(0, len(table), ROWS_AT_A_TIME):
        part = table.iloc[start : start + ROWS_AT_A_TIME]
        lines = pc.binary_join_element_wise(*(_texts(part[name]) for name in part), ",")
        print("\n".join(lines.to_pylist()))


def _explain(remarks: ReadLog) -> None:
    for line in remarks.accounts():
        log.info("%s", line)
    log_remarks(remarks)


def observations(options: Namespace) -> None:
    settings = load(Settings, options.config)
    if settings.observations is None:
        raise EgnError(f'{options.config} names no observations. Add observations = "FILE".')
    # Without outlines, only the store knows which sites have forecasts.
    outlines = configured_basins(settings)
    sites = {*outlines.shapes, *settings.stations} if outlines else ()
    table, remarks = configured_observations(
        settings, settings.observations, sites, with_set_aside=True
    )
    _explain(remarks)
    _print(table.assign(value=table["value"].round(4) + 0.0))


def _table_source(settings: Settings, file: str) -> str | None:
    """The source that reads this file, which therefore needs no source column."""
    for name in settings.tables:
        own = (os.path.realpath(one.path) for one in source_files(settings.sources[name].table))
        if os.path.realpath(file) in own:
            return name
    return None


def forecasts(options: Namespace) -> None:
    path = options.config or ("egn.toml" if Path("egn.toml").is_file() else None)
    settings, remarks = load(Settings, path) if path else Settings(), ReadLog()
    basins, chosen = configured_basins(settings), settings.forecast_format
    if source := _table_source(settings, options.files[0]):
        chosen = chosen.model_copy(update={"source": source})
    with Spill() as spill:  # a fault may show only at the end, and then nothing is printed
        for table in forecasts_by_site(
            options.files,
            chosen,
            remarks,
            sites=basins.shapes if basins else (),
            day_start=settings.day_start_utc if path else None,
            areas=flow_areas(settings, basins) if path else {},
        ):
            spill.add("tables", table)
        _explain(remarks)
        for number, table in enumerate(spill.read("tables")):
            _print(table, header=not number)


def basins(options: Namespace) -> None:
    chosen = (load(Settings, options.config) if options.config else Settings()).basin_format
    found = read_basins(
        options.file,
        id_field=options.id_field or chosen.id_field,
        crs=chosen.crs,
        layer=chosen.layer,
    )
    for note in found.notes:
        log.info("%s", note)
    rows = [
        (name, shape.centroid.y, (shape.centroid.x + 180) % 360 - 180, found.area_km2(name))
        for name, shape in found.shapes.items()
    ]
    _print(pd.DataFrame(rows, columns=["site", "latitude", "longitude", "area_km2"]).round(4))
