"""The outcome of fitting: one series' fit, and all the fits behind a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from pydantic import SerializeAsAny

from egn_core.data.archive import Key
from egn_core.data.flags import DEGRADED, NOTE, Flag
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive.model import Adaptive, EarlierAdaptive
from egn_core.methods.base import FittedModel
from egn_core.methods.egn.model import GammaNormal
from egn_core.methods.egn.splits import Split
from egn_core.methods.table import METHODS


class Fit(Frozen):
    """A model for one key and one set of arriving sources. Without `model`, raw members serve.

    `fingerprint` covers all that went into the fit. `notes` holds (code, message) pairs.
    """

    key: Key
    method: str
    fitted_on: str
    fingerprint: str
    training_days: int
    sources: tuple[str, ...] = ()
    largest_observation: float | None = None
    model: SerializeAsAny[FittedModel] | None = None
    notes: tuple[tuple[str, str], ...] = ()
    left_out: dict[str, str] = {}
    young: dict[str, int] = {}

    @property
    def flags(self) -> list[Flag]:
        """`left_out` gives the reason for each source that the model does without.

        `young` gives the training days of those that it takes in with few.
        """
        flags = [
            Flag("source_left_out", f"{source} is left out, because it {why}", *self.key, source)
            for source, why in self.left_out.items()
        ]
        flags += [
            Flag(
                "short_history",
                f"{source} has too few past runs for its weight to be known well",
                *self.key,
                source,
            )
            for source in self.young
        ]
        return flags + [
            Flag(code, message, *self.key, level=NOTE if code == "not_converged" else DEGRADED)
            for code, message in self.notes
        ]

    @property
    def gamma_normal(self) -> GammaNormal | None:
        """The paper's model, where the fit is one or builds on one."""
        if isinstance(self.model, Adaptive | EarlierAdaptive):
            return self.model.egn
        return self.model if isinstance(self.model, GammaNormal) else None

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"key": self.key._asdict()}

    @classmethod
    def from_json(cls, data: Any) -> Self:
        key = Key(**data["key"])
        kind = METHODS[data["method"]].model_class(key.variable)
        if kind is Adaptive and "extrapolation" not in (data["model"] or ()):
            kind = EarlierAdaptive
        model = data["model"] and kind.from_json(data["model"])
        return super().from_json(data | {"key": key, "model": model})


@dataclass(frozen=True)
class Calibration:
    """The fits of one method for one issue date, and the split decisions behind them."""

    method: str
    fits: dict[Key, Fit]
    splits: Sequence[Split]

    def to_json(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "splits": [split.to_json() for split in self.splits],
            "fits": [fit.to_json() for fit in self.fits.values()],
        }
