"""Follow a gauge through its spells of faults: suspicion, verdict, and return or a new normal.

The record is assessed, and believed up to the first alarm. That spell is then followed against
the usual behaviour before it, and the rest is assessed again without it. So no fault becomes the
reference for later days, and no verdict uses a later observation than the one that made it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.screen.assessment import Assessment, GaugeFault, Verdict
from egn_core.screen.disagreement import LARGE_STEP_DAYS, STEP
from egn_core.screen.guides import References
from egn_core.screen.running import cusum

# The evidence for the end of a spell, and for its going on.
RETURN, GOING_ON = 8.0, 5.0
# A suspicion is strong with this many times the evidence that it needs.
STRONG = 1.6
# A verdict needs this much of its evidence from forecasts or fellows, or else this many times more.
GUIDED, UNGUIDED_TIMES = 3.0, 2.0
# It also needs this much from outside any one storm or front, which the forecasts may have missed.
BEYOND_STORM, STORM_DAYS = 2.0, 3
# A step that goes on after this many days is the new normal; sooner if it undoes an earlier one.
LASTING_DAYS, UNDOING_DAYS = 47, 5
# The evidence that blames the sources. With less, but over `UNSURE`, a verdict on the gauge waits
# until it has so many times enough.
BLAME, UNSURE, UNSURE_TIMES = 5.0, 1.5, 3.0
SHIFTED, SHIFT_DRIFT = 12.0, 0.15


class CusumAlarm(NamedTuple):
    """A fault with its row in the evidence. It is the gauge's, unless `sources` are blamed."""

    fault: GaugeFault
    row: int
    start: int
    day: int
    sources: Sequence[str] = ()

    @property
    def days(self) -> slice:
        return slice(self.start, self.day + 1)


class FaultEpisode(NamedTuple):
    """A spell, assessed by what was usual before it.

    `returning` is each day's evidence that it is over, which on the day `back` shows its `end`.
    """

    frozen: Assessment
    returning: Floats
    end: int
    back: int


class CusumDetector:
    """`verdicts` holds the result. `trusted` are the values that tell what is usual."""

    def __init__(self, kind: type[Assessment], values: Floats, guides: References) -> None:
        self.kind, self.values, self.guides = kind, values.copy(), guides
        self.trusted = values.copy()
        self.verdicts: list[Verdict] = []
        self.learnt: list[GaugeFault] = []
        day = 0
        while day < len(values):
            day = self._next_spell(day)

    def _next_spell(self, first: int) -> int:
        """Judge the days from `first` to the end of the next spell. Returns the day after."""
        assessment = self.kind(self.values, self.trusted, self.guides)
        scores, starts = _scores(assessment, first)
        alarm = self._first_alarm(assessment, scores, starts)
        stop = len(self.values) if alarm is None else alarm.day
        small = assessment.small_step(first)
        small = small if small and small.made < stop else None
        stop = small.made + 1 if small else stop
        self._single_days(assessment, first, stop)
        self._suspicions(assessment, scores[:, :stop])
        if small:
            fault = GaugeFault(small.code, small.reason, small.factor, small.offset)
            return self._learn(fault, small.start, small.made)
        if alarm is None:
            return stop
        if alarm.sources:
            return self._blame_sources(alarm)
        if self._began_wrong(assessment, alarm):
            reason = "the record began at another level"
            self.verdicts.append(Verdict(alarm.fault.code, reason, 0, alarm.start - 1, alarm.day))
            self.values[: alarm.start] = self.trusted[: alarm.start] = np.nan
            return alarm.day + 1
        return self._follow(alarm)

    def _single_days(self, assessment: Assessment, first: int, stop: int) -> None:
        reason = "far beyond its climate and the forecasts"
        for day in (first + np.flatnonzero(assessment.evidence.spikes[first:stop])).tolist():
            self.verdicts.append(Verdict("observations_spike", reason, day, day, day))
        self.verdicts += [v for v in assessment.one_off_verdicts() if first <= v.made < stop]
        for by, direction in ((1, "late"), (-1, "early")):
            gain = np.clip(assessment.shift_evidence(by), -2, 2) - SHIFT_DRIFT
            shifted = cusum(gain, gain, 1.5 * SHIFTED)[0] >= SHIFTED
            shifted[:first] = False
            reason = f"the values seem to be dated one day {direction}"
            self._flag("observations_shifted", reason, shifted[:stop])

    def _suspicions(self, assessment: Assessment, scores: Floats) -> None:
        faults = assessment.faults
        best, suspect = _likeliest(scores, faults, [fault.suspect for fault in faults])
        for index in np.unique(best[suspect]):
            fault = faults[index]
            today = assessment.evidence.stay[index, : len(best)]
            # Through days that tell nothing, only a strong suspicion stands.
            supported = (today > 0) | (today == 0) & (scores[index] >= STRONG * fault.suspect)
            self._flag(fault.code, f"perhaps {fault.reason}", suspect & supported & (best == index))

    def _flag(self, code: str, reason: str, days: Bools) -> None:
        edges = np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2).tolist()
        self.verdicts += [Verdict(code, reason, a, b - 1, a, effect="kept") for a, b in edges]

    def _first_alarm(
        self, assessment: Assessment, scores: Floats, starts: Ints
    ) -> CusumAlarm | None:
        """The first day on which a fault has enough evidence, and a culprit."""
        evidence, faults = assessment.evidence, assessment.faults
        best, found = _likeliest(scores, faults, [fault.enough for fault in faults])
        for day in np.flatnonzero(found).tolist():
            index = int(best[day])
            times = scores[index, day] / faults[index].enough
            alarm = CusumAlarm(faults[index], index, int(starts[index, day]), day)
            guided = np.nansum((evidence.stay[index] * evidence.guided)[alarm.days])
            if guided < GUIDED and times < UNGUIDED_TIMES:
                continue
            if _beyond_one_storm(evidence.stay[index, alarm.days]) < BEYOND_STORM:
                continue
            rows = np.flatnonzero(~np.isnan(self.guides.forecasts[:, alarm.days]).all(axis=1))
            sources = sorted({self.guides.sources[row] for row in rows})
            # Several sources seldom break at once, so blaming them takes more.
            blame = assessment.blames_source(alarm.fault, alarm.days) / np.clip(len(sources), 1, 2)
            if not sources or not np.isnan(self.guides.fellows[:, alarm.days]).all():
                blame = 0.0  # fellow stations that shared the error would have excused it
            if blame >= BLAME:
                return alarm._replace(sources=sources)
            if blame < UNSURE or times >= UNSURE_TIMES:
                return alarm
        return None

    def _blame_sources(self, alarm: CusumAlarm) -> int:
        """Flag the sources while it lasts. After a lasting step, the gauge is related anew."""
        _, _, end, back = self._course(alarm)
        if alarm.fault.code != "observations_unit" and back > alarm.start + LARGE_STEP_DAYS:
            back, unguided = max(alarm.start + LARGE_STEP_DAYS, alarm.day + 1), slice(alarm.start)
        else:
            unguided = slice(alarm.start, end + 1)
        flag = Verdict("source_step", STEP, alarm.day, back - 1, alarm.day, effect="kept")
        self.verdicts += [flag._replace(source=source) for source in alarm.sources]
        self.guides = self.guides.without_forecasts(unguided)
        return back + 1

    def _began_wrong(self, assessment: Assessment, alarm: CusumAlarm) -> bool:
        """Whether a step leads home to the forecasts, from a short or an impossible level."""
        short = np.count_nonzero(~np.isnan(self.trusted[: alarm.start])) < LASTING_DAYS
        return assessment.mends(alarm.fault, alarm.days) >= (1 if short else 3)

    def _course(self, alarm: CusumAlarm) -> FaultEpisode:
        before = np.where(np.arange(len(self.values)) < alarm.start, self.trusted, np.nan)
        frozen = self.kind(self.values, before, self.guides)
        after = alarm.row, slice(alarm.day + 1, None)
        stay, leave = frozen.evidence.stay[after], frozen.evidence.leave[after]
        scores, starts = cusum(leave - stay, -stay, np.inf)
        back = _first(scores >= RETURN)
        end = alarm.day + int(np.append(starts, back)[back])
        return FaultEpisode(frozen, np.pad(scores, (alarm.day + 1, 0)), end, alarm.day + 1 + back)

    def _follow(self, alarm: CusumAlarm) -> int:
        frozen, returning, end, back = self._course(alarm)
        lasting = self._lasting(frozen, alarm, returning)
        fault = alarm.fault
        aside = Verdict(fault.code, fault.reason, alarm.start, end, alarm.day)
        if lasting >= back:
            self._close(aside, back)
            return back + 1
        self.verdicts.append(aside._replace(end=lasting - 1, lifted=lasting))
        fault = frozen.measured(fault, slice(alarm.start, lasting + 1))
        if fault.code != "observations_unit":
            return self._learn(fault, alarm.start, lasting)
        factor, offset = fault.inverse()[2:4]
        end = max(end, lasting)
        verdict = Verdict(fault.code, fault.reason, alarm.start, end, lasting, None, "converted")
        self._close(verdict._replace(factor=factor, offset=offset), back)
        return back + 1

    def _lasting(self, frozen: Assessment, alarm: CusumAlarm, returning: Floats) -> int:
        """The first day on which a fault is known to have outlasted any passing one."""
        fault = alarm.fault
        if fault.factor == 0:
            return len(self.values)
        # The estimated start may be too early, so most of the wait counts from the alarm.
        first = max(alarm.start + LASTING_DAYS, alarm.day + LASTING_DAYS - 7)
        if self._undoes(frozen.measured(fault, alarm.days)):
            first = max(alarm.start + UNDOING_DAYS, alarm.day + 1)
        evidence = np.nancumsum(frozen.evidence.stay[alarm.row, first:])
        return first + _first((evidence >= GOING_ON) & (returning[first:] <= 0))

    def _close(self, verdict: Verdict, back: int) -> None:
        """The days between a spell's end and the proof of it were treated alike until then."""
        self.verdicts.append(verdict)
        if verdict.end + 1 < back:
            self.verdicts.append(verdict._replace(start=verdict.end + 1, end=back - 1, lifted=back))
        spell = slice(verdict.start, verdict.end + 1)
        self.values[spell] = self.trusted[spell] = np.nan

    def _undoes(self, fault: GaugeFault) -> bool:
        sizes = [f.offset + np.log(f.factor) for f in (*self.learnt[-1:], fault)]
        return bool(abs(sum(sizes)) < 0.4 * abs(sizes[0]))

    def _learn(self, fault: GaugeFault, start: int, day: int) -> int:
        """Bring the days before a step to its level."""
        if self._undoes(fault):
            fault = self.learnt.pop().inverse()
        else:
            self.learnt.append(fault)
        code, reason, factor, offset = fault[:4]
        rebased = Verdict(code, reason, start, start, day, None, "rebased", factor, offset)
        self.verdicts += [rebased, Verdict(code, reason, day, day, day, effect="kept")]
        for series in (self.values, self.trusted):
            series[:start] = factor * series[:start] + offset
        return day + 1


def _likeliest(
    scores: Floats, faults: Sequence[GaugeFault], needed: list[float]
) -> tuple[Ints, Bools]:
    """For each day, the likeliest of the faults that have the evidence needed, and if any has.

    A fault must also be the likeliest of all, unless it is a unit with strong evidence.
    """
    strong = [STRONG * f.suspect if f.code == "observations_unit" else np.inf for f in faults]
    passing = (scores == scores.max(axis=0)) | (scores >= np.array(strong)[:, None])
    passing &= scores >= np.array(needed)[:, None]
    return np.argmax(np.where(passing, scores, -np.inf), axis=0), np.asarray(passing.any(axis=0))


def _beyond_one_storm(evidence: Floats) -> float:
    """The evidence of a spell without its strongest few consecutive days."""
    evidence = np.nan_to_num(evidence)
    return float(evidence.sum() - np.convolve(evidence, np.ones(STORM_DAYS)).max())


def _first(found: Bools) -> int:
    """The index of the first true entry, or else the length."""
    return int(np.argmax(np.append(found, True)))


def _scores(assessment: Assessment, first: int) -> tuple[Floats, Ints]:
    """By fault and day, the evidence for a spell that began on or after `first`, and its start."""
    evidence = assessment.evidence
    enter = np.where(np.arange(evidence.enter.shape[1]) < first, np.nan, evidence.enter)
    scores, starts = zip(
        *(cusum(*p, np.inf) for p in zip(enter, evidence.stay, strict=True)), strict=True
    )
    return np.array(scores), np.array(starts)
