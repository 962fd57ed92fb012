"""Conversion of stated units to °C and mm a day."""

from egn_core.ingest.tables.headers import plain

_TEMPERATURE = {
    (1.0, 0.0): "c oc degc degreec degreesc celsius degreecelsius degreescelsius degrescelsius",
    (5 / 9, -32.0): "f of degf degreef degreesf fahrenheit degreefahrenheit degreesfahrenheit",
    (1.0, -273.15): "k degk kelvin",
    (0.1, 0.0): "tenthsc 01c 110c",
}
_PRECIPITATION = {
    (1.0, 0.0): "mm mmd mmday mmj mmjour mmd1 mmday1 mm24h kgm2 kgm2d1 millimetres millimeters",
    (10.0, 0.0): "cm",
    (1000.0, 0.0): "m",
    (25.4, 0.0): "in inch inches po",
    (0.1, 0.0): "tenthsmm 01mm 110mm",
    (86400.0, 0.0): "kgm2s1 kgm2s mms mms1",
}


def conversion(variable: str, unit: str) -> tuple[float, float] | None:
    """(factor, offset) such that (value + offset) × factor is in our unit. None if unknown."""
    # A degree sign that went through the wrong code page leaves another letter before it.
    name = plain(unit.rpartition("°")[2] if unit.startswith(("Â°", "¬°")) else unit)
    known = _PRECIPITATION if variable == "precip" else _TEMPERATURE
    return next((rule for rule, names in known.items() if name in names.split()), None)
