"""The record of what has been delivered to each configured place, and of what could not be."""

from dataclasses import dataclass, field
from datetime import date

from egn_core.data.frozen import Frozen
from egn_core.store.objects import Store
from egn_core.store.sealed import read_sealed, write_sealed
from egn_core.system import clock

KEY = "operations/deliveries.json"


class Delivery(Frozen):
    """The last attempt at one place. It has an `error` unless the place holds that revision."""

    format: str
    issue: date
    revision: int
    at: str
    error: str | None = None


@dataclass
class Ledger:
    """No day before `since` is owed. `reported` is the date and revision of the newest report."""

    places: dict[str, Delivery] = field(default_factory=dict)
    since: date | None = None
    reported: tuple[date, int] | None = None


def load_ledger(store: Store) -> Ledger:
    """A damaged ledger starts afresh, so the newest forecast is delivered again.

    A delivery that was made before its forecast's issue date is forgotten, with the same effect.
    """
    if (data := read_sealed(store, KEY)) is None:
        return Ledger()
    since, reported, today = data["since"], data["reported"], str(clock.utc_now().date())
    return Ledger(
        {
            place: Delivery.from_json(one)
            for place, one in data["places"].items()
            if one["issue"] <= min(one["at"], today)
        },
        date.fromisoformat(since) if since and since <= today else None,
        (date.fromisoformat(reported[0]), reported[1])
        if reported and reported[0] <= today
        else None,
    )


def save_ledger(store: Store, ledger: Ledger) -> None:
    data = {
        "places": {place: one.to_json() for place, one in sorted(ledger.places.items())},
        "since": ledger.since and str(ledger.since),
        "reported": ledger.reported and [str(ledger.reported[0]), ledger.reported[1]],
    }
    write_sealed(store, KEY, data)
