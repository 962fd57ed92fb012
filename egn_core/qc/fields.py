"""Reduce each field, the members of one run at one lead, to the few numbers that the tests use."""

from math import isnan, sqrt

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.kernels import compiled
from egn_core.qc.verdicts import Records

FIELD = np.dtype(
    [
        ("members", "i4"),
        # The members that are not dry, and those of them that equal the member before.
        ("wet", "i4"),
        ("ties", "i4"),
        # The numbers of the lowest and the highest member.
        ("lowest", "i4"),
        ("highest", "i4"),
        ("low", "f4"),
        ("second_low", "f4"),
        ("second_high", "f4"),
        ("high", "f4"),
        ("mean", "f8"),
        # A weighted sum, which tells one field from another.
        ("checksum", "f8"),
    ],
    align=True,
)


def no_fields(*shape: int) -> Records:
    fields = np.zeros(shape, FIELD)
    for name in ("low", "high", "mean", "checksum"):
        fields[name] = np.nan
    return fields


@compiled
def summarise(
    values: Floats, leads: Ints, rows: Ints, numbers: Ints, trace: float, fields: Records
) -> None:
    """Fill `fields` (day, lead - 1) from `values` (lead, run, member), where NaN is missing.

    `leads`, `rows` and `numbers` give the lead, the day and the member number along the three axes.
    """
    weights = np.empty(len(numbers))
    for column in range(len(numbers)):
        weights[column] = sqrt(abs(numbers[column]) + 2.0)
    for index in range(len(leads)):
        for run in range(len(rows)):
            members = wet = ties = lowest = highest = 0
            total, checksum, last = 0.0, 0.0, np.nan
            low = second_low = np.inf
            high = second_high = -np.inf
            for column in range(len(numbers)):
                value = float(values[index, run, column])
                if isnan(value):
                    continue
                members += 1
                total += value
                checksum += weights[column] * value
                wet, ties = wet + (value >= trace), ties + (value >= trace and value == last)
                lowest = numbers[column] if value < low else lowest
                highest = numbers[column] if value > high else highest
                low, second_low = min(low, value), min(second_low, max(low, value))
                high, second_high = max(high, value), max(second_high, min(high, value))
                last = value
            field = fields[rows[run], leads[index] - 1]
            if members:
                field.members, field.wet, field.ties = members, wet, ties
                field.lowest, field.low, field.second_low = lowest, low, second_low
                field.highest, field.high, field.second_high = highest, high, second_high
                field.mean, field.checksum = total / members, checksum
