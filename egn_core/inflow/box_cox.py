"""The Box-Cox transform of flow, in which a model's errors are of about one size at all flows."""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox

from egn_core.data.arrays import Floats

# These two are tuned, on training periods only, by the benchmark `inflow constants`.
POWER = 0.2
# This share of the mean flow is added before the transform, which would be too steep near 0.
OFFSET_SHARE = 0.05
# Judgement: inflow that is negative on over this share of the days was computed from noisy levels.
NOISY_SHARE = 0.01


class BoxCox(NamedTuple):
    """z = (((q + offset) / scale)^λ − 1) / λ, with q in m³/s and λ = `POWER`.

    If the flow is `noisy`, the offset also makes room for its negative values.
    """

    offset: float
    scale: float
    noisy: bool

    @classmethod
    def of(cls, observed: Floats) -> "BoxCox":
        scale = float(np.nanmean(np.abs(observed))) or 1.0
        negative = max(-float(np.nanquantile(observed, NOISY_SHARE)), 0.0)
        return cls(OFFSET_SHARE * scale + 2 * negative, scale, negative > 0)

    def __call__(self, flow: Floats) -> Floats:
        return np.asarray(boxcox(np.maximum(flow + self.offset, 0) / self.scale, POWER))

    def inverse(self, z: Floats) -> Floats:
        return np.asarray(self.scale * inv_boxcox(np.maximum(z, -1 / POWER), POWER) - self.offset)
