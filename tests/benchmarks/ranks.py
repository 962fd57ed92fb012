"""The member rank tests on real ensembles."""

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.ingest.grib.fields import identify
from egn_core.ingest.grib.messages import read_messages
from egn_core.methods.egn import rank_tests
from egn_core.methods.egn.splits import decide_split
from tests.support.environment import REAL_DATA
from tests.support.real_tables import real_archive


def toulouse(real):
    """On the training year."""
    archive, on = real_archive(real, "toulouse_tigge_t2m"), np.datetime64("2020-03-31")
    return [
        decide_split(archive, "t2m", block.source, ["toulouse"], on, ModelSettings())
        for block in archive.blocks
    ]


def geps(real):
    """Cases are grid points 10° apart from 60° S to 60° N, all relabelled together."""
    points = (np.arange(60, 301, 20)[:, None] * 720 + np.arange(0, 720, 20)).ravel()
    rng, odd = np.random.default_rng(0), np.arange(1, 21) % 2 == 1
    for path in sorted((real / "grib/cmc").glob("CMC_geps-raw*")):
        fields = {
            f.member: f.values(points) for f in map(identify, read_messages(str(path), print))
        }
        members = np.column_stack([fields[number] for number in range(1, 21)])
        parity = rank_tests.parity_p_value([rank_tests.rank_products(members)], odd, rng)
        parts = members, members[:, odd], members[:, ~odd]
        yield (
            path.name.split("_")[6],
            parity,
            *(rank_tests.occupancy_p_value(p, rng) for p in parts),
        )


def main():
    rows = [
        (f"Toulouse {s.source}", s.parity_p, s.whole_p, s.odd_p, s.even_p)
        for s in toulouse(REAL_DATA)
    ]
    print(
        f"{'p-values':18}", *(f"{name:>9}" for name in ("parity", "χ² whole", "χ² odd", "χ² even"))
    )
    for name, *values in [*rows, *((f"GEPS {run}", *rest) for run, *rest in geps(REAL_DATA))]:
        print(f"{name:18}", *(f"{p:9.2g}" for p in values))
