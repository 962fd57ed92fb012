"""Each site's area and latitude, from its outline or from the configuration."""

from collections.abc import Collection

from egn_core.config.settings import Settings
from egn_core.data.basins import Basins
from egn_core.data.inflow import Geography


def geography_of(
    settings: Settings, basins: Basins | None, sites: Collection[str] | None = None
) -> dict[str, Geography]:
    """Of those `sites`, or of all that have an outline or an entry. `[sites]` comes first."""
    shapes, found = basins.shapes if basins else {}, {}
    for site in {*shapes, *settings.sites} if sites is None else sites:
        found[site] = Geography()
        if basins and site in shapes:
            found[site] = Geography(basins.area_km2(site), shapes[site].centroid.y)
        if site in settings.sites:
            found[site] = found[site]._replace(**settings.sites[site].model_dump(exclude_none=True))
    return found


def flow_areas(settings: Settings, basins: Basins | None) -> dict[str, float] | None:
    """What the readers need to convert flow from mm a day. None tells them to pass over flow."""
    if settings.inflow is None:
        return None
    found = sorted(geography_of(settings, basins).items())
    return {site: own.area_km2 for site, own in found if own.area_km2}
