"""One run at a time, on any machine. A lease that is not renewed lapses, so the dead hold none."""

import itertools
import json
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

from egn_core.data.errors import EgnError, TransientError
from egn_core.store.keys import is_ours
from egn_core.store.objects import Store, to_json
from egn_core.system import clock
from egn_core.system.stopping import if_stopped

RENEWAL = timedelta(seconds=4)
LIFE = timedelta(seconds=20)


class LeaseHeld(TransientError):
    """A living run holds the lease."""


class LeaseLost(TransientError):
    """Another run has taken the lease, since this one was not seen to renew it."""


@contextmanager
def lease(
    store: Store, name: str, patience: timedelta = timedelta()
) -> Iterator[Callable[[], None]]:
    """A living holder is waited for with `patience`, and a dead one until its lease lapses.

    It yields a function that renews the lease, and raises LeaseLost if another run has it. Call
    that before each step which two runs must not take at once.
    """
    holder, done, renewals = uuid.uuid4().hex, threading.Event(), itertools.count()

    def stamp(*, held: bool = True) -> bytes:
        at = clock.utc_now().isoformat()
        return to_json({"holder": holder, "held": held, "at": at, "renewal": next(renewals)})

    def confirm() -> None:
        store.write(key, stamp())
        if _numbered(store, folder)[-1] != own:
            raise LeaseLost(
                f"Another run took over the lock {store.location(folder)}, because this one could "
                "not renew it in time. That run goes on with the work. Check the connection to "
                "the store."
            )

    def renew() -> None:
        while not done.wait(RENEWAL.total_seconds()):
            with suppress(EgnError):
                store.write(key, stamp())

    def release() -> None:
        done.set()
        renewing.join()
        with suppress(EgnError):  # then it lapses
            store.write(key, stamp(held=False))

    folder, give_up = f"leases/{name}", clock.utc_now() + patience
    while True:
        earlier = _await_free(store, folder, give_up)
        # Each holder takes the next number, and only one can.
        own = f"{int(earlier[-1][:9]) + 1 if earlier else 1:09d}.json"
        if store.create(key := f"{folder}/{own}", stamp()) and _numbered(store, folder)[-1] == own:
            break
    (renewing := threading.Thread(target=renew, daemon=True)).start()
    try:
        with if_stopped(release):
            for old in earlier:
                store.remove(f"{folder}/{old}")
            yield confirm
    finally:
        release()


def _numbered(store: Store, folder: str) -> list[str]:
    return [name for name in store.names(folder) if is_ours(f"{folder}/{name}")]


def _await_free(store: Store, folder: str, give_up: datetime) -> list[str]:
    """The folder's names, once nobody holds the last.

    A holder is dead once it has been watched for `LIFE` without renewing. Its own time stamps are
    not believed, since its clock may differ from ours.
    """
    last, since = None, clock.utc_now()
    while names := _numbered(store, folder):
        now, content = clock.utc_now(), store.read(f"{folder}/{names[-1]}")
        try:
            held = json.loads(content or b"")["held"]
        except (ValueError, KeyError, TypeError):
            held = False
        if not held:
            return names
        if content != last:
            if last is not None and now >= give_up:
                raise LeaseHeld(
                    f"Another run holds the lock {store.location(folder)}. Try again later."
                )
            last, since = content, now
        if now - since > LIFE:
            return names
        clock.sleep(0.5)
    return []
