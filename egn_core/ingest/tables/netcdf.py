"""What the variables of a NetCDF or Zarr dataset mean, by their names and CF attributes."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from egn_core.config.table_formats import zone_named
from egn_core.ingest.tables import preamble
from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.headers import MEASURED, understand
from egn_core.ingest.tables.layouts import recognise
from egn_core.ingest.tables.limits import MOST_ROWS, check_held, check_size, decoding
from egn_core.ingest.tables.sheet import surroundings
from egn_core.ingest.tables.text import no_header
from egn_core.ingest.tables.units import hours_in
from egn_core.ingest.tables.windows import extreme_in

if TYPE_CHECKING:
    import xarray as xr

PIECE_VALUES = 2**19
_STANDARD_NAMES = {
    "forecast_reference_time": "issue_time",
    "forecast_period": "lead_days",
    "realization": "member",
    "time": "date",
    "air_temperature": "t2m",
    r"(lwe_)?(thickness_of_)?precipitation_(amount|flux|rate)": "precip",
    "water_volume_transport_in_river_channel": "flow",
    r"(thickness_of_)?rainfall_(amount|flux|rate)": "rain",
    r"(lwe_thickness_of_)?snowfall_(amount|flux)": "snow",
}
_DESCRIBING = (
    *("long_name", "description", "statistic", "cell_methods", "GRIB_name", "GRIB_shortName"),
    *("GRIB_stepType", "statistical_process_duration", "accumulation_period"),
)
_SOUND_MEANING = r"good|valid|ok|pass|approved|estimat|no_?qc|not_(checked|evaluated)|trace"
_UNSOUND_MEANING = r"invalid|bad|not_(good|valid|ok)|suspect|fail"
_ABOUT = "title", "source", "GRIB_centre", "comment", "time_zone", "timezone"


@contextmanager
def opened(source: Any, context: Context, engine: str, **access: Any) -> Iterator["xr.Dataset"]:
    """Nothing but coordinates is read yet."""
    import xarray as xr

    with decoding(context), warnings.catch_warnings(action="ignore"):
        dataset = xr.open_dataset(
            source, engine=engine, decode_timedelta=False, cache=False, chunks=None, **access
        )
    with dataset:
        said = [f"{name}: {dataset.attrs[name]}" for name in _ABOUT if name in dataset.attrs]
        context.stated.preamble, context.stated.resolved = [line[:1000] for line in said], True
        context.stated.layout = recognise(list(dataset.variables), surroundings(context))
        context.stated.units = {}
        yield dataset


def meanings(dataset: "xr.Dataset", context: Context) -> dict[str, "xr.DataArray"]:
    """The user's names come first, then CF's attributes, then the usual names."""
    names = [*map(str, dataset.variables), *(d for d in dataset.dims if d not in dataset.variables)]
    by_name = understand(names, {})
    usual = {column.header for m in MEASURED for column in by_name.get(m, [])}
    declared = {}
    for name, variable in dataset.variables.items():
        standard, attrs = str(variable.attrs.get("standard_name")), variable.attrs
        meaning = next((m for p, m in _STANDARD_NAMES.items() if re.fullmatch(p, standard)), None)
        method = re.search(r"time: (\w+)", str(attrs.get("cell_methods", "")))
        extreme = extreme_in(method[1] if method else "") or extreme_in(_described(attrs))
        if extreme and "t2m" in (meaning, *understand([name], {})):
            declared[str(name)] = extreme
        elif attrs.get("cf_role") == "timeseries_id":
            declared[str(name)] = "site"
        elif meaning in MEASURED and (name in usual or meaning in by_name):
            continue
        elif meaning and not (meaning == "date" and understand([name], {})):
            declared[str(name)] = meaning
    own = context.renamed
    found = understand(
        names, own | {n: m for n, m in declared.items() if m not in own.values()} | own
    )
    if not any(meaning in found for meaning in (*MEASURED, "value")):
        raise no_header(",".join(map(str, names)), context)
    for meaning in (one for one in MEASURED if one != "flow" or context.areas is not None):
        if len(rivals := [column.header for column in found.get(meaning, [])]) > 1:
            remedy = context.setting(f'columns = {{ "{rivals[0]}" = "{meaning}" }}')
            raise context.error(f"{' and '.join(rivals)} all give {meaning}. To choose, {remedy}.")
    if "site" in found and found["site"][0].header not in dataset.variables:
        del found["site"]  # a bare dimension numbers the sites without naming them
    if "precip" in found:
        found = {m: columns for m, columns in found.items() if m not in ("rain", "snow")}
    chosen = {meaning: dataset[names[columns[0].position]] for meaning, columns in found.items()}
    for meaning, array in chosen.items():
        if meaning in MEASURED and (unit := found[meaning][0].unit):
            chosen[meaning] = array.assign_attrs({"units": unit} | array.attrs)
    return chosen


def _described(attrs: Mapping[Any, Any]) -> str:
    said = [str(attrs[name]) for name in _DESCRIBING if name in attrs]
    steps = re.fullmatch(r"([1-9]\d*)-(\d+)", str(attrs.get("GRIB_stepRange")))
    hours = int(steps[2]) - int(steps[1]) if steps else attrs.get("GRIB_lengthOfTimeRange")
    if hours and attrs.get("GRIB_stepUnits", 1) == 1:
        said.append(f"{hours} hours")
    return " | ".join(said)


def valid(array: "xr.DataArray", values: np.ndarray) -> np.ndarray:
    """Without the values outside the declared range, which is in packed numbers if they are."""
    attrs, encoding = array.attrs, array.encoding
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    for limit, sign in zip(limits if len(limits) == 2 else (), (-1, 1), strict=False):
        if limit is not None and np.asarray(limit).dtype.kind in "iuf":
            slack = 1e-6 * abs(float(limit))
            if np.asarray(limit).dtype.kind != "f" and "scale_factor" in encoding:
                slack = abs(encoding["scale_factor"]) / 2
                limit = limit * encoding["scale_factor"] + encoding.get("add_offset", 0)
            values = np.where(sign * (values - limit) > slack, np.nan, values)
    return values


def header_of(meaning: str, array: "xr.DataArray", context: Context) -> str:
    """With its unit. Notes what the attributes say of the time that a value covers."""
    attrs = array.attrs
    unit = attrs.get("units") or attrs.get("unit") or attrs.get("Units")
    if meaning in MEASURED:
        # A comment may speak of anything, so it counts only where it names a time that has passed.
        passed = re.findall(
            r"(?i)(?:last|past|previous|preceding) [\w -]+", str(attrs.get("comment"))
        )
        context.stated.described[meaning] = " | ".join(
            [str(array.name), _described(attrs), str(unit), *passed]
        )
    elif meaning in ("date", "lead_days"):
        said_of_time = [
            f"time: {attrs.get(key)}" for key in ("long_name", "comment", "description")
        ]
        context.stated.stamp = preamble.stated_stamp(said_of_time) or context.stated.stamp
    if meaning in ("precip", "rain", "snow"):
        said = preamble.speak_of_running([str(attrs.get(key)) for key in ("long_name", "comment")])
        if extreme_in(f"{attrs.get('cell_methods')} {attrs.get('GRIB_stepType')}"):
            raise context.error(f"{array.name} is an extreme, not an amount. Give the totals.")
        context.stated.accumulated |= said or attrs.get("GRIB_stepType") == "accum"
    about = f"{attrs.get('standard_name')} {attrs.get('long_name')} {array.name}"
    if meaning == "snow" and re.search(r"lwe|water|_we\b", about):
        meaning = "snowfall_we"
    if meaning == "lead_days" and array.name != "lead_days":
        # Unlike our lead_days, these are the time since the run began.
        elapsed = attrs.get("standard_name") == "forecast_period" or "dtype" in attrs
        if elapsed or array.name in ("step", "forecast_period", "lead_hours", "forecast_hour"):
            meaning = "lead_hours" if "hour" in str(array.name) else "forecast_period"
    return f"{meaning} ({unit})" if unit else meaning


def companions(
    dataset: "xr.Dataset", chosen: dict[str, "xr.DataArray"], meaning: str, context: Context
) -> dict[str, "xr.DataArray"]:
    """What places and qualifies one variable's values, by header."""
    array, columns = chosen[meaning], {}
    spanned = {*array.dims, *(d for d, size in dataset.sizes.items() if size == 1)}
    for role, other in chosen.items():
        foreign = role in MEASURED or (" " in role and not role.startswith(meaning))
        if not foreign and role != "value" and set(other.dims) <= spanned:
            columns[header_of(role, other, context)] = _as_times(other, context)
    for name in str(array.attrs.get("ancillary_variables", "")).split():
        if name in dataset and {"flag_values", "flag_meanings"} <= set(dataset[name].attrs):
            columns[f"{meaning} flag"] = dataset[name]
    bounds = _bounds(dataset, chosen, context)
    if "date" in columns and not bounds and "issue_time" not in columns:
        # Times are decoded into UTC, where another zone's midnight is on another date.
        found = re.search(r":\d\d\S*? ?([+-][\d:]+)$", str(chosen["date"].encoding.get("units")))
        if found and (zone := zone_named(found[1])) and (offset := zone.utcoffset(None)):
            context.stated.preamble.insert(0, f"time zone: {found[1]}")
            columns["date"] = columns["date"] + np.timedelta64(offset)
    return columns | bounds


def _bounds(
    dataset: "xr.Dataset", chosen: dict[str, "xr.DataArray"], context: Context
) -> dict[str, "xr.DataArray"]:
    import xarray as xr

    for role in (role for role in ("date", "lead_days") if role in chosen):
        time = chosen[role]
        declared = time.attrs.get("bounds") or time.encoding.get("bounds")
        names = declared, f"{time.name}_bnds", f"{time.name}_bounds"
        if (name := next((name for name in names if name in dataset.variables), None)) is None:
            continue
        bounds = dataset[name]
        if bounds.dtype.kind in "iuf" and role == "date":
            units = {"units": time.encoding.get("units")} | bounds.attrs
            bounds = xr.decode_cf(bounds.assign_attrs(units).to_dataset(name="b"))["b"]
        elif role == "lead_days":
            hours = hours_in(str(time.attrs.get("units", "")))
            if hours is None or "issue_time" not in chosen:
                raise context.error(f"{name} cannot be placed without a unit and an issue time.")
            bounds = chosen["issue_time"] + (bounds * hours * 3600).round().astype("m8[s]")
        (side,) = (dim for dim in dataset[name].dims if dim not in time.dims)
        bounds = _as_times(bounds, context)
        return {"period_start": bounds.min([side]), "period_end": bounds.max([side])}
    return {}


def _as_times(array: "xr.DataArray", context: Context) -> "xr.DataArray":
    """Dates without leap days are real dates, and so are Julian ones that count from after 1900."""
    first: Any = array.to_numpy().flat[0] if array.dtype.kind == "O" and array.size else None
    if not hasattr(first, "calendar"):
        return array
    # From 1901 to 2099 the Julian calendar has the same leap days as ours.
    early = re.search(r"since (?!19(?!00)\d\d|20\d\d)", str(array.encoding.get("units")))
    recent_julian = first.calendar == "julian" and not early
    if first.calendar not in ("noleap", "standard", "proleptic_gregorian") and not recent_julian:
        raise context.error(f"its calendar, {first.calendar}, has no real dates. Convert it.")
    times = np.array([time.isoformat() for time in array.to_numpy().flat], "M8[us]")
    return array.copy(data=times.reshape(array.shape))


def flat(columns: dict[str, "xr.DataArray"], *, decode_flags: bool = False) -> pd.DataFrame:
    """A row for each combination of the arrays' dimensions."""
    sizes = {dim: size for array in columns.values() for dim, size in array.sizes.items()}
    table = {}
    for header, array in columns.items():
        values = array.to_numpy().ravel()
        if decode_flags and {"flag_values", "flag_meanings"} <= set(array.attrs):
            values = pd.Series(values).map(_verdicts(array.attrs)).fillna("").to_numpy(object)
        if values.dtype.kind in "SOUT":
            values = pd.Categorical([_as_text(value) for value in values])
        elif values.dtype.kind in "iuf":
            values = valid(array, values)
        places = array.variable.copy(data=np.arange(array.size).reshape(array.shape))
        table[header] = values[places.set_dims(sizes).to_numpy().ravel()]
    return pd.DataFrame(table)


def unsound(flags: "xr.DataArray", codes: np.ndarray, context: Context) -> np.ndarray:
    """Which of the codes of a gridded flag mark a value that is not to be used."""
    if context.options.usable_flags is not None:
        return ~np.isin(codes, pd.to_numeric(context.options.usable_flags, errors="coerce"))
    if not {"flag_values", "flag_meanings"} <= set(flags.attrs):
        remedy = context.setting("usable_flags = [...]")
        raise context.error(
            f"{flags.name} does not say what its flags mean. To say which are usable, {remedy}."
        )
    return np.isin(codes, [code for code, word in _verdicts(flags.attrs).items() if word == "bad"])


def _verdicts(attrs: dict[str, Any]) -> dict[Any, str]:
    def verdict(meaning: str) -> str:
        sound = re.search(_SOUND_MEANING, meaning) and not re.search(_UNSOUND_MEANING, meaning)
        return "good" if sound else "bad"

    words = attrs["flag_meanings"].lower().split()
    return dict(zip(np.atleast_1d(attrs["flag_values"]), map(verdict, words), strict=False))


def _as_text(value: object) -> str:
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else str(value)


def series_cells(dataset: "xr.Dataset", context: Context) -> Iterator[pd.DataFrame]:
    """Time series as tables, one variable and one stretch of its first dimension at a time."""
    chosen = meanings(dataset, context)
    measured = [meaning for meaning in (*MEASURED, "value") if meaning in chosen]
    size = sum(chosen[meaning].size for meaning in measured)
    check_size(size, MOST_ROWS, "values", context)
    check_held(size * context.whole, context)
    first = 1
    for meaning in measured:
        with decoding(context):
            array = chosen[meaning]
            columns = {header_of(meaning, array, context): array}
            columns |= companions(dataset, chosen, meaning, context)
            if "source" not in columns and (source := _source(dataset, context)):
                columns["source"] = type(array)(source)
            array = array if array.ndim else array.expand_dims("one")
            wide = array.size > PIECE_VALUES * array.shape[0]
            along = array.dims[int(np.argmax(array.shape)) if wide else 0]
            step = max(1, PIECE_VALUES * array.sizes[along] // max(1, array.size))
            for start in range(0, array.sizes[along], step):
                part = {along: slice(start, start + step)}
                table = flat(
                    {h: a.isel(part, missing_dims="ignore") for h, a in columns.items()},
                    decode_flags=context.options.usable_flags is None,
                )
                yield table.set_axis(pd.RangeIndex(first, first + len(table)))
                first += len(table)


def _source(dataset: "xr.Dataset", context: Context) -> str | None:
    """The model of a file that holds only one."""
    from egn_core.ingest.grib.fields import SOURCE_OF_CENTRE

    if context.options.source or context.section != "forecast_format":
        return None
    centre = dataset.attrs.get("GRIB_centre")
    for name in ("model", "model_id", "source_id", "source"):
        if re.fullmatch(r"[\w .+-]{1,40}", text := str(dataset.attrs.get(name, "")).strip()):
            context.assume("source", f"{text.lower()} (from the attribute {name})")
            return text
    if centre:
        context.assume("source", f"{SOURCE_OF_CENTRE.get(centre, centre)} (from GRIB_centre)")
        return str(SOURCE_OF_CENTRE.get(centre, centre))
    # The file's name would make another source of each run.
    name = context.stated.layout.name if context.stated.layout.mark else "model"
    context.assume("source", f"{name.lower()}, as the file names none (the setting source)")
    return name


def engine_for(path: Path) -> str:
    with path.open("rb") as file:
        return "scipy" if file.read(3) == b"CDF" else "h5netcdf"
