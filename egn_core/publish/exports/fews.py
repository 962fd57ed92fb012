"""Delft-FEWS PI-XML. Each day's value is stamped at the end of that day."""

import xml.etree.ElementTree as ET
from datetime import datetime, timedelta

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.publish.escaping import xml_text
from egn_core.publish.product import Product

NAMESPACE = "http://www.wldelft.nl/fews/PI"
MISSING = "-999"
_UNITS = {"precip": "mm", "flow": "m3/s"}


def _stamp(moment: datetime) -> dict[str, str]:
    return {"date": f"{moment:%Y-%m-%d}", "time": f"{moment:%H:%M:%S}"}


def write(product: Product, out: str) -> bytes:
    parts = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        *([f"<!-- {xml_text(product.credit).replace('--', '-')} -->"] if product.credit else []),
        f'<TimeSeries xmlns="{NAMESPACE}" version="1.5">',
        "<timeZone>0.0</timeZone>",
    ]
    ends = [_stamp(start + timedelta(days=1)) for start in product.day_starts]
    status = xml_text(f"{product.title}; {product.status}"[:250])
    for column, site in enumerate(product.sites):
        for variable, array in product.arrays.items():
            if not np.isnan(array[:, column]).all():
                for member, values in enumerate(array[:, column], start=1):
                    series = _series(product, (site, variable, member), values, ends, status)
                    parts.append(ET.tostring(series, encoding="unicode"))
    return "\n".join([*parts, "</TimeSeries>\n"]).encode()


def _series(
    product: Product,
    about: tuple[str, str, int],
    values: Floats,
    ends: list[dict[str, str]],
    status: str,
) -> ET.Element:
    site, variable, member = about
    place = product.places.get(site)
    # The schema fixes this order.
    fields: dict[str, str | dict[str, str]] = {
        "type": "accumulative" if variable == "precip" else "instantaneous",
        "locationId": xml_text(site),
        "parameterId": variable,
        "ensembleId": "egn",
        "ensembleMemberIndex": str(member),
        "timeStep": {"unit": "second", "multiplier": "86400"},
        "startDate": ends[0],
        "endDate": ends[-1],
        "forecastDate": _stamp(product.issued),
        "missVal": MISSING,
        "stationName": xml_text(site),
        **({"lat": f"{place[1]:.5f}", "lon": f"{place[0]:.5f}"} if place else {}),
        "units": _UNITS.get(variable, "degC"),
        "fileDescription": status,
    }
    series = ET.Element("series")
    header = ET.SubElement(series, "header")
    for name, content in fields.items():
        element = ET.SubElement(header, name, content if isinstance(content, dict) else {})
        element.text = content if isinstance(content, str) else None
    for end, value in zip(ends, values, strict=True):
        ET.SubElement(series, "event", end | {"value": MISSING if np.isnan(value) else str(value)})
    return series
