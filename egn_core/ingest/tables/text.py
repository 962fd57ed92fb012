"""Delimited text: its encoding, its separator and where its header is."""

import codecs
import csv
import io
import re

import pandas as pd

from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.headers import header_score

HEADER_SEARCH_ROWS = 200
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_SPARE_COLUMNS = 4


def read_text(content: bytes, context: Context) -> pd.DataFrame:
    """The cells under the header as text, indexed by line number."""
    text = _decode(content, context).replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise context.error(
            "this is not a table, or it is damaged. Save it as CSV, xlsx, Parquet or NetCDF."
        )
    lines = text.split("\n", HEADER_SEARCH_ROWS)
    line, separator, headers = _find_header(lines[:HEADER_SEARCH_ROWS], context)
    try:
        rows = pd.read_csv(
            io.BytesIO("\n".join(["", *lines[line + 1 :]]).encode()),
            sep=r"\s+" if separator == " " else separator,
            names=range(len(headers) + _SPARE_COLUMNS),
            index_col=False,
            dtype=str,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        where = f" near row {int(place[2]) + line + (place[1] == 'row')}" if place else ""
        raise context.error(
            f"the text cannot be split into columns{where}. Look there for an unclosed quote "
            "or stray separators."
        ) from None
    rows.index += line + 1
    return _without_overflow(rows, headers, separator, context)


def _decode(content: bytes, context: Context) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = encoding or context.options.encoding or _unmarked_utf16(content[:400])
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise context.error(f"{encoding!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            row = content.count(b"\n", 0, error.start) + 1
            remedy = context.setting("the right encoding")
            raise context.error(
                f"row {row} is not valid {encoding}. Save the file as UTF-8, or {remedy}."
            ) from None
    remedy = context.setting("encoding")
    context.remarks.notes.append(
        f"{context.path}: not UTF-8, so read as Windows-1252. If accents look wrong, {remedy}"
    )
    # Files that grow by appending may hold both encodings.
    text = content.decode(errors="surrogateescape")
    return text.translate(
        {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
    )


def _unmarked_utf16(start: bytes) -> str | None:
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None


def _find_header(lines: list[str], context: Context) -> tuple[int, str, list[str]]:
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for number, line in enumerate(lines):
        line = line[:50_000].lstrip("#")
        for separator in (s for s in ",;\t| " if s in line):
            row = line.strip() if separator == " " else line
            cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True), [])
            score = header_score(cells, context.options.columns)
            # A title is words between spaces, and may well mention every column.
            score = 2 * score if separator != " " else score * (2 * score > len(cells))
            if score > best[0] and (score > 2 or separator == " "):
                best = score, number, separator, cells
    if best[0] < 2:
        raise no_header(next((line for line in lines if line.strip()), ""), context)
    return best[1:]


def no_header(first_row: str, context: Context) -> Exception:
    if not first_row:
        return context.error("the file is empty. Export it again.")
    remedy = context.setting('columns = { "your name" = "our name" }')
    return context.error(
        f"no header was recognised; the file starts with {first_row[:80]!r}. Name the columns "
        f"as in docs/tables.md, or {remedy}."
    )


def _without_overflow(
    rows: pd.DataFrame, headers: list[str], separator: str, context: Context
) -> pd.DataFrame:
    """Leave out rows with more cells than the header: their values may be in the wrong columns."""
    width = max(position for position, header in enumerate(headers) if header.strip()) + 1
    comment = rows[0].str.startswith("#")
    overflow = (rows.iloc[:, width:] != "").any(axis=1) & ~comment
    context.reject(
        pd.Series(
            [separator.join(r).strip(separator) for r in rows[overflow].to_numpy()],
            rows.index[overflow],
        ),
        "there are more cells than headers",
        "save it with semicolons between the cells if its numbers have decimal commas",
        among=len(rows),
    )
    kept = rows.loc[~overflow & ~comment].iloc[:, :width]
    return kept.set_axis(headers[:width], axis=1)
