"""Names and numbers in cells."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from egn_core.data.inflow import FLOW
from egn_core.ingest.spelling import tidy
from egn_core.ingest.tables.context import Context, FaultyCells

MISSING_WORDS = {
    *("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "m", "missing"),
    *("manquant", "nd", "n.d.", "n/d", "-", "--", "---", "–", "—", "?", ".", "\\n"),
    *("ice", "glace"),  # in place of a flow
}
TRACE_WORDS = {"t", "tr", "trace", "traces"}
SENTINELS = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768, -32767),
    *(999, 999.9, 999.99, 9999, 9999.9, 99999, 1e20, 9.96921e36),
)
_FULL_WIDTH = {0xFEE0 + ord(sign): sign for sign in "0123456789+-.,"}
_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?"


def distinct(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's position in the list of distinct, tidied cells. Tables repeat themselves."""
    codes, uniques = pd.factorize(cells)
    return codes, [*map(tidy, uniques.tolist()), ""]  # an absent cell has position -1


def read_names(cells: pd.Series, *, upper: bool = False) -> pd.Series:
    codes, names = distinct(cells)
    names = [name.upper() for name in names] if upper else names
    merged, categories = pd.factorize(pd.Series(names, dtype=str))
    return pd.Series(pd.Categorical.from_codes(merged[codes], categories), cells.index)


def read_numbers(
    cells: pd.Series, header: str, context: Context, *, trace: bool, marks: str | None = None
) -> tuple[pd.Series, np.ndarray]:
    """NaN where a cell is empty, missing, unreadable or marked; and which cells match `marks`.

    With `trace`, a trace counts as 0, and so does a word among `zero_values`.
    """
    if pd.api.types.is_numeric_dtype(cells):
        return pd.Series(cells.to_numpy(float, na_value=np.nan), cells.index), np.zeros(
            len(cells), bool
        )
    codes, uniques = pd.factorize(cells)
    words = pd.Series([*uniques.astype(str), ""], dtype=str).str.lower()
    unusual = ~words.str.fullmatch(_NUMBER)
    words[unusual] = [
        re.sub("[−–](?=.)", "-", tidy(word)).translate(_FULL_WIDTH) for word in words[unusual]
    ]
    declared = {str(word).lower() for word in context.options.missing_values}
    if trace:
        zeros = {str(word).lower() for word in context.options.zero_values}
        words[words.isin(TRACE_WORDS - declared | zeros)] = "0"
    missing = words.isin(MISSING_WORDS | declared)
    marked = np.zeros(len(words), bool)
    if marks:
        marked[unusual] = words[unusual].str.fullmatch(marks, case=False)
        missing |= marked
    if context.options.decimal is None:
        _check_commas(cells, codes, words, header, context)
    words[unusual] = _with_decimal_point(words[unusual], context.options.decimal)
    readable = words.str.fullmatch(_NUMBER) & ~missing
    context.reject(
        cells[(~readable & ~missing).to_numpy()[codes]],
        f"{header} is not a number",
        context.setting("missing_values = [...]") + " if these mean that a value is missing",
        among=len(cells),
    )
    numbers = words.where(readable, "nan").to_numpy(object).astype(float)
    return pd.Series(numbers[codes], cells.index), marked[codes]


def _check_commas(
    cells: pd.Series, codes: np.ndarray, words: pd.Series, header: str, context: Context
) -> None:
    """Thousands are plausible only as a flow, a record rainfall or a sentinel."""
    grouped = r"-?[1-9]\d{0,2},\d{3}" if header == FLOW else r"1,\d{3}|-?9?9,999"
    commas = words[words.str.contains(r"\d,\d") & ~words.str.contains(".", regex=False)]
    thousands = context.kept(f"{header} may be in thousands", set[bool])
    thousands.update(commas.str.fullmatch(grouped).unique().tolist())

    def verdict(tally: FaultyCells) -> None:
        if thousands == {True}:
            remedy = context.setting('decimal = "," or decimal = "."')
            raise context.error(
                f"a comma may mark decimals or thousands in {tally.rows(1)}. "
                f"To say which, {remedy}."
            )

    context.weigh(f"{header} has commas", cells[words.str.contains(",").to_numpy()[codes]], verdict)


def _with_decimal_point(words: pd.Series, decimal: str | None) -> pd.Series:
    comma_groups = r"[+-]?[1-9]\d{0,2}(,\d{3})+\.\d*" + r"|[+-]?[1-9]\d{0,2}(,\d{3})+" * (
        decimal == "."
    )
    other_groups = r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d*|([ '’]\d{3})+([.,]\d*)?)"
    words = words.mask(words.str.fullmatch(comma_groups), words.str.replace(",", ""))
    grouped = words.str.replace(r"[ '’.](\d{3})([,.]|$)", r"\1\2", n=1, regex=True)
    words = words.mask(words.str.fullmatch(other_groups), grouped)
    return words if decimal == "." else words.str.replace(",", ".")


def means_zero(values: np.ndarray, context: Context) -> np.ndarray:
    codes = pd.to_numeric(context.options.zero_values, errors="coerce")
    return np.asarray(np.isclose(values[..., None], codes, atol=0).any(axis=-1))


def is_sentinel(values: np.ndarray, context: Context, codes: Sequence[float] = ()) -> np.ndarray:
    declared = [*codes, *(v for v in context.options.missing_values if not isinstance(v, str))]
    with np.errstate(over="ignore"):  # files hold them in single precision too
        single = values.astype(np.float32)
    return np.isin(single, np.array([*SENTINELS, *declared], dtype=np.float32))
