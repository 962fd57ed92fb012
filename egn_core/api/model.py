"""A fitted model, and its JSON file. docs/python-api.md describes the format."""

import base64
import json
import os
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from egn_core.api.parameters import parameters_of
from egn_core.config.settings import Settings
from egn_core.data.archive import Block, Key
from egn_core.data.errors import EgnError
from egn_core.inflow.runoff import Parameters
from egn_core.methods.fits import Fit
from egn_core.store.objects import checksum, to_compact_json
from egn_core.system.filesystems import read_file, write_file

FORMAT = 1
KIND = "egn-pipeline model"
LARGEST_FILE = 2**33


@dataclass(frozen=True)
class Model:
    """What `fit` returns. It keeps its data, so that it can fit again when a source is absent."""

    _blocks: list[Block] = field(repr=False)
    _observations: pd.DataFrame = field(repr=False)
    _settings: Settings = field(repr=False)
    _fits: dict[str, list[Fit]] = field(repr=False)
    fitted_on: date
    _stale_units: frozenset[tuple[str, str, str]] = field(default=frozenset(), repr=False)
    _runoff_parameters: dict[str, Parameters] = field(default_factory=dict, repr=False)

    @property
    def parameters(self) -> dict[tuple[str, str, int], dict[str, Any] | None]:
        """By (site, variable, lead). None where the raw members serve."""
        fits = self._fits.get(self._settings.model.method, ())
        return {
            fit.key: parameters_of(fit.model, fit.key.variable) if fit.model else None
            for fit in fits
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits and the training set as one JSON file, to a path or an s3:// URL."""
        observed = self._observations
        data = {
            "kind": KIND,
            "format": FORMAT,
            "fitted_on": str(self.fitted_on),
            "settings": self._settings.model_dump(
                mode="json", include={"model", "exclude", "accept", "inflow", "sites"}
            ),
            "stale_units": sorted(self._stale_units),
            "fits": {name: [fit.to_json() for fit in fits] for name, fits in self._fits.items()},
            "runoff_parameters": {d: p._asdict() for d, p in self._runoff_parameters.items()},
            "observations": {
                "date": observed["date"].dt.strftime("%Y-%m-%d").tolist(),
                **{name: observed[name].tolist() for name in ("site", "variable", "value")},
            },
            "forecasts": [_block_to_json(block) for block in self._blocks],
        }
        sealed = data | {"checksum": checksum(to_compact_json(data))}
        write_file(os.fspath(path), to_compact_json(sealed))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote, in this version or an earlier one."""
        data = _verified(os.fspath(path))
        observed = pd.DataFrame(data["observations"])
        return cls(
            [_block_from_json(block) for block in data["forecasts"]],
            observed.assign(date=pd.to_datetime(observed["date"])),
            Settings.model_validate(data["settings"]),
            {name: [Fit.from_json(fit) for fit in fits] for name, fits in data["fits"].items()},
            date.fromisoformat(data["fitted_on"]),
            frozenset(map(tuple, data["stale_units"])),
            {d: Parameters(**p) for d, p in data.get("runoff_parameters", {}).items()},
        )


def _verified(path: str) -> dict[str, Any]:
    try:
        data = json.loads(read_file(path, limit=LARGEST_FILE))
    except ValueError:
        data = None
    if not isinstance(data, dict) or data.get("kind") != KIND:
        raise EgnError(f"{path} is cut short, or was not written by `Model.save`. Check the file.")
    if data.get("format") != FORMAT:
        raise EgnError(
            f"{path} has format {data.get('format')}, and this version reads format {FORMAT}. "
            "Upgrade egn-pipeline."
        )
    try:
        whole = data.pop("checksum") == checksum(to_compact_json(data))
    except (KeyError, ValueError):
        whole = False
    if not whole:
        raise EgnError(
            f"{path} was changed after it was saved. Restore it, or fit the model again."
        )
    return data


def _block_to_json(block: Block) -> dict[str, Any]:
    return {
        "source": block.source,
        "keys": block.keys,
        "runs": block.runs.astype(str).tolist(),
        "members": block.members.tolist(),
        "values": base64.b64encode(block.values.astype("<f4").tobytes()).decode(),
    }


def _block_from_json(data: dict[str, Any]) -> Block:
    keys, runs = [Key(*key) for key in data["keys"]], np.array(data["runs"], "M8[D]")
    values = np.frombuffer(base64.b64decode(data["values"]), "<f4").astype(np.float32)
    members = np.array(data["members"])
    return Block(data["source"], keys, runs, members, values.reshape(len(keys), len(runs), -1))
