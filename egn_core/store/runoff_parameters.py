"""The calibrated parameters of the runoff model, under the fingerprint of their data.

This is only a cache. A forecast's manifest has its own copy of the parameters that it used.
"""

import logging
from dataclasses import dataclass

from egn_core.data.errors import EgnError
from egn_core.inflow.runoff import Parameters
from egn_core.store.objects import Store
from egn_core.store.sealed import read_sealed, write_sealed

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredParameters:
    """A fault of the store costs a calibration, and never a forecast. `refit` ignores the cache."""

    store: Store
    refit: bool = False

    def get(self, digest: str) -> Parameters | None:
        try:
            data = None if self.refit else read_sealed(self.store, _key(digest))
        except EgnError as error:
            log.warning("The runoff model is calibrated again. %s", error)
            return None
        return Parameters(**data) if data else None

    def __setitem__(self, digest: str, parameters: Parameters) -> None:
        try:
            write_sealed(self.store, _key(digest), parameters._asdict())
        except EgnError as error:
            log.warning("The runoff model's parameters are not kept for the next run. %s", error)


def _key(digest: str) -> str:
    return f"runoff/{digest}.json"
