"""What to store when a run is read again: a correction is used, and a mere loss costs nothing."""

from dataclasses import replace

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.daily_grids import DailyGrids, fill_gaps
from egn_core.data.variables import DAILY_VARIABLES

# Packing a field anew moves its values by less than this, in °C or mm.
REPACKED = 0.02


def revised(new: DailyGrids, old: DailyGrids) -> DailyGrids | None:
    """The next revision after `old`, or None if that is to stay."""
    if new.cells.fingerprint != old.cells.fingerprint:
        return _expecting(new, old.members)
    members, leads = np.union1d(new.members, old.members), new.values.shape[1]
    now, before = _laid(new, members, leads), _laid(old, members, leads)
    held, was_held = (~np.isnan(values).all(axis=-1) for values in (now, before))
    if not (lost := int((was_held & ~held).sum())):
        same_files = new.account.signature == old.account.signature
        settled = old.values.shape[1] > leads or (
            same_files and new.account.region == old.account.region
        )
        if settled and np.array_equal(now, before, equal_nan=True):
            return None
        return _expecting(new, members)
    both = held & was_held
    agree = np.allclose(now[both], before[both], rtol=0, atol=REPACKED, equal_nan=True)
    if agree and _files_were_lost(new, old):
        if not (held & ~was_held).any():
            return None
        return replace(fill_gaps(new, old, _variables(new)), files=old.files | new.files)
    run = _expecting(new, members)
    note = (
        f"the corrected files lack {lost} daily fields that the stored run had, and those are no "
        "longer used. Put all files of the run in place to make it complete again"
    )
    return replace(run, account=replace(run.account, notes=[note, *run.account.notes]))


def _files_were_lost(new: DailyGrids, old: DailyGrids) -> bool:
    """Whether files are gone or damaged, and no whole one has had messages taken out."""
    counts = [(new.files.get(path), before) for path, before in old.files.items()]
    shortened = any(now is not None and now < (before or 0) for now, before in counts)
    return not shortened and (not counts or any(now is None for now, _ in counts))


def _laid(run: DailyGrids, members: Ints, leads: int) -> Floats:
    values = np.full((3, leads, len(members), len(run.cells.lon)), np.nan, dtype=np.float32)
    values[:, : run.values.shape[1], np.searchsorted(members, run.members)] = run.values[:, :leads]
    return values


def _expecting(run: DailyGrids, members: Ints) -> DailyGrids:
    """The run with an account that misses those of `members` that it lacks."""
    members = np.union1d(run.members, members)
    if len(members) == len(run.members):
        return run
    widened = replace(run, members=members, values=_laid(run, members, run.values.shape[1]))
    return fill_gaps(widened, run, _variables(run))


def _variables(run: DailyGrids) -> tuple[str, ...]:
    """Those expected. A remark says that the source had no others on that date."""
    present = [held.any() or not run.account.remarks for held in run.held]
    return tuple(name for name, has in zip(DAILY_VARIABLES, present, strict=True) if has)
