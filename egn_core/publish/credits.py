"""The credit that the providers' licences ask for wherever work made from their data goes."""

from collections.abc import Iterable, Mapping

from egn_core.config.source_settings import CENTRE_OF_SOURCE, PROVIDER_OF_SOURCE, SourceSettings

# By GRIB centre. They are plain ASCII, which every export can hold.
_CENTRES = {
    "cwao": "Environment and Climate Change Canada (ECCC Data Servers End-use Licence)",
    "kwbc": "NOAA NCEP",
    "ecmf": "ECMWF, www.ecmwf.int (CC BY 4.0)",
}
_CENTRE_OF_PROVIDER = {own: CENTRE_OF_SOURCE[source] for source, own in PROVIDER_OF_SOURCE.items()}
_ARCHIVED = ("gefs", "aifs")


def credit(sources: Iterable[str], configured: Mapping[str, SourceSettings]) -> str:
    """One paragraph, or nothing if no source is a known centre's.

    An imported source is known by its name, such as `ncep` or `gefs`.
    """
    centres, archives = set[str](), set[str]()
    for name in sources:
        settings = configured.get(name) or SourceSettings(provider="none")
        provider = settings.provider_of(name)
        centre = settings.centre_of(name) or _CENTRE_OF_PROVIDER.get(provider or name)
        centres |= {_CENTRES.get(centre, f"the centre {centre}")} if centre else set()
        if provider in _ARCHIVED and settings.archive != "none":
            archives.add("dynamical.org (CC BY 4.0)")
        if settings.tigge:
            archives.add("TIGGE (under each centre's TIGGE licence)")
    if not centres:
        return ""
    history = f" Past runs may come through {' and '.join(sorted(archives))}." * bool(archives)
    return (
        f"Data source: {'; '.join(sorted(centres))}.{history} The data has been modified, "
        "and its providers neither endorse this forecast nor are liable for it."
    )
