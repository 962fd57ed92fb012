"""Weather outside the training range passes through.

A regression pulls toward the climate that it was fitted on. That is right within that climate,
and has no basis outside it. There the forecast goes over to the ensemble mean.
"""

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.frozen import Frozen


class Passage(Frozen):
    """`range` is that of the ensemble mean in training.

    From `width` beyond it on, the location is the ensemble mean plus `offset`.
    """

    range: tuple[float, float]
    width: float
    offset: float

    def shift(self, location: Floats, mean: Floats) -> Floats:
        """What to add to a regression's `location`. It is zero within the range."""
        beyond = np.maximum(self.range[0] - mean, mean - self.range[1])
        share = np.minimum(beyond / self.width, 1.0) ** 2
        return np.where(beyond > 0, share * (mean + self.offset - location), 0.0)


def passage_of(
    mean: Floats, width_share: float, trim: float = 0.0, offset: float = 0.0, narrowest: float = 0.0
) -> Passage:
    """The width is a share of the range, which leaves out the share `trim` of days at each end."""
    ordered = np.sort(mean[~np.isnan(mean)])
    odd = int(trim * len(ordered))
    low, high = float(ordered[odd]), float(ordered[-1 - odd])
    return Passage(
        range=(low, high), width=max(width_share * (high - low), narrowest), offset=offset
    )
