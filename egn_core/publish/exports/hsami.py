"""HSAMI+ weather files: one CSV for each basin and member, with rain and snow in centimetres."""

import numpy as np
import pandas as pd

from egn_core.publish.escaping import file_stems, to_csv
from egn_core.publish.exports.folders import INDEX, MARKER
from egn_core.publish.product import Product

# HSAMI's own stand-ins for the sunshine fraction and for an unknown snow water equivalent.
_UNKNOWNS = "0.5,-1"


def write(product: Product, out: str) -> dict[str, bytes]:
    sites, stems, files = product.whole_sites("HSAMI"), file_stems(product.sites), {}
    for site, values in sites.items():
        phases = product.of_site(site, product.phases)
        own = slice(-values["precip"].shape[1], None)
        amounts = phases["rain"][:, own] / 10, phases["snow"][:, own] / 10
        columns = np.stack([values["tmin"], values["tmax"], *amounts], axis=-1)
        starts = product.day_starts[own]
        for member, days in enumerate(columns, start=1):
            rows = (
                f"{start:%Y-%m-%d},{low:.3f},{high:.3f},{rain:.5f},{frozen:.5f},{_UNKNOWNS}\n"
                for start, (low, high, rain, frozen) in zip(starts, days, strict=True)
            )
            text = "date,tmin,tmax,pluie,neige,soleil,een\n" + "".join(rows)
            files[f"{stems[site]}/member_{member:03d}.csv"] = text.encode()
    index = pd.DataFrame({"site": list(sites), "folder": [stems[site] for site in sites]})
    return files | {
        INDEX: to_csv(index),
        MARKER: product.summary,
    }
