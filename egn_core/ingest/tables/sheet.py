"""One file's rows, with its columns looked up by meaning."""

import re
from collections.abc import Callable
from pathlib import PurePath

import numpy as np
import pandas as pd

from egn_core.ingest.spelling import plain, tidy
from egn_core.ingest.tables.cell_values import MISSING_WORDS, read_names
from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.headers import MEASURED, Column, understand
from egn_core.ingest.tables.layouts import PLAIN, recognise

# Under a header there may be rows of units and of statistics.
_DESCRIBING_ROWS = 3
_NUMBER_OR_DATE = r"^[\d\W]*\d[\d\W]*$|\d{4}|^\d\d?[ -]\w+[ -]\d\d|\d, ?\d\d$|\d:\d\d"
_COLUMN_WIDTH = r"\d+[sdn]"  # as in the RDB format
_STATISTICS = {"min", "max", "tot", "avg", "smp", "sum", "mean", "total", "minimum", "maximum"}


def surroundings(context: Context) -> list[str]:
    return [PurePath(context.path).name, *context.stated.preamble]


class Sheet:
    """The rows of a file, with columns looked up by meaning.

    If they are only a piece of it, `all_texts` gives the distinct cells of a whole column.
    """

    def __init__(
        self,
        context: Context,
        cells: pd.DataFrame,
        all_texts: Callable[[str], list[str]] | None = None,
    ) -> None:
        self.context, self.all_texts = context, all_texts
        self.headers, stated = [str(header) for header in cells.columns], context.stated
        if stated.layout is PLAIN and not stated.resolved:
            stated.layout = recognise(self.headers, surroundings(context))
        context.assume("layout", stated.layout.name)
        self._columns = understand(self.headers, {} if stated.resolved else context.renamed)
        self.cells = self._data_rows(cells)
        if stated.units is None:
            stated.units = self._take_units()
        self.index = self.cells.index

    def _take_units(self) -> dict[int, str]:
        """Remove the rows under the header that describe its columns."""
        units: dict[int, str] = {}
        numeric = (*MEASURED, "value", "lead_days", "date", "issue_time", "year", "end", "duration")
        positions = [self._columns[name][0].position for name in numeric if name in self]
        for _ in range(min(_DESCRIBING_ROWS, len(self.cells))):
            row = {position: tidy(self.cells.iat[0, position]) for position in positions}
            if any(re.search(_NUMBER_OR_DATE, cell) for cell in row.values()):
                break
            for position, cell in row.items():
                if plain(cell) in _STATISTICS or re.fullmatch(_COLUMN_WIDTH, cell):
                    self.context.stated.described[self.headers[position].strip()] = cell
                elif cell == "m" or cell.lower() not in MISSING_WORDS:
                    units.setdefault(position, cell.strip("()[] "))
            self.cells = self.cells.iloc[1:]
        return units

    def _data_rows(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Without empty rows, or the repeated headers of files joined end to end."""
        blank, repeated = np.ones(len(cells), bool), np.ones(len(cells), bool)
        for column in (column for columns in self._columns.values() for column in columns):
            values, suspect = cells.iloc[:, column.position], blank | repeated
            if not suspect.any():
                return cells
            if pd.api.types.is_string_dtype(values.dtype) or values.dtype == "category":
                text = read_names(values[suspect])
                blank[suspect] &= (text == "").to_numpy()
                repeated[suspect] &= (text == tidy(column.header)).to_numpy()
            else:
                blank &= values.isna().to_numpy()
                repeated[:] = False
        return cells[~(blank | repeated)] if self._columns else cells

    def __contains__(self, meaning: str) -> bool:
        return meaning in self._columns

    def column(self, meaning: str) -> Column:
        if meaning not in self:
            remedy = self.context.setting(f'columns = {{ "your name" = "{meaning}" }}')
            raise self.context.error(
                f"it has no {meaning} column; its columns are "
                f"{', '.join(map(str, self.cells.columns[:20]))}. Add one, or {remedy}."
            )
        first, *others = self._columns[meaning]
        values = self.cells.iloc[:, first.position]
        for other in others:
            if not values.astype(object).equals(self.cells.iloc[:, other.position].astype(object)):
                raise self.context.error(
                    f"columns {first.position + 1} ({first.header}) and {other.position + 1} "
                    f"({other.header}) both give {meaning}. Remove or rename one."
                )
        return first

    def __getitem__(self, meaning: str) -> pd.Series:
        return self.cells.iloc[:, self.column(meaning).position]

    def names(self, meaning: str) -> pd.Series:
        """A column that must name something in every row. NaN where it does not."""
        names = read_names(self[meaning])
        empty = names == ""
        self.context.reject(names[empty], f"{meaning} is empty", "fill it in", among=len(names))
        return names.mask(empty)

    def all_of(self, meaning: str) -> list[pd.Series]:
        return [self.cells.iloc[:, column.position] for column in self._columns.get(meaning, [])]

    def unread(self) -> list[str]:
        """The headers that were given no meaning, by us or by the user."""
        read = {column.position for columns in self._columns.values() for column in columns}
        ignored = {plain(name) for name in self.context.options.columns}
        others = (name for position, name in enumerate(self.headers) if position not in read)
        return [name.strip() for name in others if plain(name) not in ignored]

    def unit_under(self, column: Column) -> str | None:
        return (self.context.stated.units or {}).get(column.position)

    @property
    def is_wide(self) -> bool:
        return "value" not in self and any(variable in self for variable in MEASURED)

    def sites(self) -> pd.Series:
        stated, layout = self.context.options.site, self.context.stated.layout
        # An archive's own number gives way to the user's name for a file of one station.
        named = "site" in self and not (stated and self._is_archive_number())
        if named or ("name" in self and stated is None):
            return self.names("site" if "site" in self else "name")
        if stated is None and layout.site:
            found = (re.search(layout.site, line) for line in surroundings(self.context))
            stated = next((match[1] for match in found if match), None)
        if stated is None:
            remedy = self.context.setting('site = "its name"')
            raise self.context.error(f"it has no site column. Add one, or {remedy}.")
        return pd.Series(tidy(stated), self.index, dtype="category")

    def _is_archive_number(self) -> bool:
        header = self.column("site").header
        ours = understand([header], self.context.options.columns)
        return "site" not in ours and self["site"].nunique() <= 1
