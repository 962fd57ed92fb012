"""Whether a source's odd and even members are fitted as two groups."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Archive, Day, Series
from egn_core.data.arrays import Floats, Ints
from egn_core.data.frozen import Frozen
from egn_core.data.seeds import stream
from egn_core.methods.egn import rank_tests
from egn_core.methods.periods import in_window

# Judgement: members are relabelled independently in this many stretches of time.
BLOCKS = 6
# Fewer members cannot make two groups that each have a spread.
FEWEST_MEMBERS = 4


class Group(NamedTuple):
    """Members that are exchangeable: a whole source, or half of one."""

    source: str
    half: Literal["odd", "even"] | None = None

    @property
    def name(self) -> str:
        return f"{self.source}/{self.half}" if self.half else self.source

    def values(self, series: Series) -> Floats:
        numbers, values = series.sources[self.source]
        return values[:, numbers % 2 == (self.half == "odd")] if self.half else values


def groups_of(sources: Iterable[str], split: Collection[str]) -> list[Group]:
    return [
        group
        for name in sources
        for group in ([Group(name, "odd"), Group(name, "even")] if name in split else [Group(name)])
    ]


class Split(Frozen):
    """The decision for one variable and source. A p-value is None where nothing could be tested.

    `parity_p` decides. The other three are the paper's χ² test of the ensemble and its halves.
    """

    variable: str
    source: str
    decided_on: str
    split: bool
    forced: bool
    runs: int = 0
    parity_p: float | None = None
    whole_p: float | None = None
    odd_p: float | None = None
    even_p: float | None = None


def split_sources(
    splits: Sequence[Split], variable: str, sources: Sequence[str], settings: ModelSettings
) -> tuple[str, ...]:
    """Those of `sources` that are fitted as two groups."""
    decided = {split.source for split in splits if split.split and split.variable == variable}
    return tuple(n for n in sources if n in decided or settings.split.get(n) == "always")


def decide_split(
    archive: Archive,
    variable: str,
    source: str,
    sites: Collection[str],
    on: Day,
    settings: ModelSettings,
) -> Split:
    """Test the training runs of these sites together, at all leads."""
    rule = settings.split.get(source, "test")
    untested = Split(
        variable=variable,
        source=source,
        decided_on=str(on),
        split=rule == "always",
        forced=rule != "test",
    )
    series = [
        s for key, s in archive.series.items() if key.variable == variable and key.site in sites
    ]
    if (sample := _sample(series, source, on, settings)) is None:
        return untested
    numbers, cases = sample
    rng = stream(settings.seed, "split", variable, source, on)
    odd = numbers % 2 == 1
    blocks = [
        rank_tests.rank_products(block.reshape(-1, len(numbers)))
        for block in np.array_split(cases, min(BLOCKS, len(cases)))
    ]
    parity_p = rank_tests.parity_p_value(blocks, odd, rng)
    # The χ² test needs independent cases, so each run gives only one of its series.
    single = cases[np.arange(len(cases)), rng.integers(cases.shape[1], size=len(cases))]
    parts = {"whole_p": single, "odd_p": single[:, odd], "even_p": single[:, ~odd]}
    found = {name: rank_tests.occupancy_p_value(part, rng) for name, part in parts.items()}
    split = parity_p < settings.split_level if rule == "test" else untested.split
    return untested.model_copy(
        update=found | {"split": split, "runs": len(cases), "parity_p": parity_p}
    )


def _sample(
    series: Sequence[Series], source: str, on: Day, settings: ModelSettings
) -> tuple[Ints, Floats] | None:
    """Member numbers and their training values (run, series, member), if there are enough."""
    if not series or source not in series[0].sources:
        return None
    values = np.stack([s.sources[source].values for s in series], axis=1)
    held = ~np.isnan(values)
    runs = in_window(series[0].runs, np.asarray(held.any(axis=(1, 2))), on, settings)
    if not runs.any():
        return None
    # Ensembles change size, so the test takes the members of the latest runs. The control is
    # unlike any other member and would blur the comparison.
    held, numbers = held[runs], series[0].sources[source].numbers
    tested = (held[-30:].any(axis=1).mean(axis=0) >= 0.5) & (numbers != 0)
    if np.bincount(numbers[tested] % 2, minlength=2).min() < FEWEST_MEMBERS // 2:
        return None
    return numbers[tested], values[runs].compress(held.any(axis=(0, 2)), 1).compress(tested, 2)
