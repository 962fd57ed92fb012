"""Each flag of the forecast itself: a case that raises it, and a near miss that does not."""

from dataclasses import replace

import numpy as np
import pytest

from egn_core.config.settings import Selection
from egn_core.data.archive import Archive
from egn_core.methods.egn import em
from tests.support import simulated
from tests.support.forecasting import codes, issue

LAST = simulated.FIRST_RUN + 89


def today(f):
    return f.issue_time == LAST


def source_missing(f, o, bad):
    """A source that stopped over a month ago is no longer expected."""
    return f[(f.source == "x") | (f.issue_time < LAST - (29 if bad else 30))], o


def members_missing(f, o, bad):
    """An ensemble that has been smaller for most of a month has a new size."""
    return f[(f.member < 8) | (f.issue_time < LAST - (3 if bad else 20))], o


def series_missing(f, o, bad):
    return f[(f.variable == "tmax") | (f.issue_time < LAST - (0 if bad else 31))], o


def source_left_out(f, o, bad):
    return f[(f.source == "x") | (f.issue_time > LAST - (20 if bad else 70))], o


def raw_fallback(f, o, bad):
    return f, o[o.date > LAST - (31 if bad else 32)]


def observations_stale(f, o, bad):
    return f, o[o.date <= LAST - (17 if bad else 16)]


def suspect_units(f, o, bad):
    warm = o.value * 1.8 + 32 if bad else o.value + 10
    return f, o.assign(value=o.value.where(o.variable == "precip", warm))


def clipped(f, o, bad):
    hot = today(f) & (f.variable == "tmax")
    warmer = o.assign(value=o.value + 8 * (o.variable == "tmax"))
    return f.assign(value=f.value.where(~hot, (64 if bad else 40) + f.member / 10)), warmer


def heavy_tail(f, o, bad):
    """A gauge that catches far more than is forecast, and a storm beyond both."""
    storm = today(f) & (f.variable == "precip")
    wetter = o.value.where(o.variable == "tmax", o.value * (7 if bad else 1))
    return f.assign(value=f.value.where(~storm, 60 + f.member)), o.assign(value=wetter)


CASES = [source_missing, members_missing, series_missing, source_left_out, raw_fallback]
CASES += [observations_stale, suspect_units, clipped, heavy_tail]


@pytest.mark.parametrize("bad", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_a_flag_is_raised_only_when_it_is_due(case, bad):
    tables = case(*simulated.tables(90, variables=("tmax", "precip")), bad)
    forecast, _ = issue(Archive.from_tables(*tables), "egn")
    own = [flag for flag in forecast.flags if flag.code == case.__name__]
    assert bool(own) == bad
    assert all(flag.site or flag.source for flag in own)


def test_not_converged(monkeypatch):
    archive, fit = simulated.archive(60), em.fit
    assert "not_converged" not in codes(issue(archive, "egn")[0])
    monkeypatch.setattr(em, "fit", lambda data: replace(fit(data), converged=False))
    assert "not_converged" in codes(issue(archive, "egn")[0])


@pytest.mark.parametrize("method", ["adaptive", "emos"])
def test_an_excluded_source_is_as_if_it_had_never_been(method):
    forecasts, observations = simulated.tables(90)
    forecasts = forecasts[(forecasts.source == "x") | ~today(forecasts) | (forecasts.member == 1)]
    archive = Archive.from_tables(forecasts, observations)
    alone = Archive.from_tables(forecasts[forecasts.source == "x"], observations)
    for day in (LAST - 1, LAST):
        forecast, _ = issue(archive, method, day, exclude=[Selection(source="y")])
        assert np.array_equal(forecast.values, issue(alone, method, day)[0].values)
        assert not forecast.flags


def test_a_seasonal_window_calibrates_in_the_first_year():
    archive = simulated.archive(130)
    for day in archive.runs[[40, 75, 100, 129]]:
        assert not issue(archive, "adaptive", day, training="seasonal")[0].flags
