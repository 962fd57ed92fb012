"""Guard Prefect's local database while a server of ours builds it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def building_database(home: Path) -> Iterator[None]:
    """Around the start of a server of our own.

    Two first runs must not build the database at once, and one killed while building it must not
    leave it half made.
    """
    from filelock import FileLock

    from egn_core.system.filesystems import explained

    with explained("use Prefect's folder", str(home)):
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(home / "egn.lock"):
            building = home / "egn.building"
            if building.exists() and (home / "prefect.db").exists():
                # It is kept, since Prefect itself may have finished and used it meanwhile.
                aside = tempfile.mkdtemp(prefix="unfinished-", dir=home)
                for name in ("prefect.db", "prefect.db-wal", "prefect.db-shm"):
                    with suppress(FileNotFoundError):
                        (home / name).rename(Path(aside, name))
            if not (home / "prefect.db").exists():
                building.touch()
            yield
            building.unlink(missing_ok=True)
