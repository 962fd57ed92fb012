"""Site names come from users' files. They stay text, wherever they are written."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import pandas as pd

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def spreadsheet_text(name: str) -> str:
    """With a leading apostrophe where a spreadsheet would see a formula.

    `egn import` removes it.
    """
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def to_csv(table: pd.DataFrame, *, header: bool = True) -> bytes:
    names = [column for column in ("site", "station", "source", "message") if column in table]
    guarded = {
        n: table[n].astype("category").map(spreadsheet_text, na_action="ignore") for n in names
    }
    text = table.assign(**guarded).to_csv(
        index=False, header=header, lineterminator="\n", date_format="%Y-%m-%dT%H:%M:%SZ"
    )
    return str(text).encode()


def file_stems(sites: Sequence[str]) -> dict[str, str]:
    """A plain name is its own stem.

    Any other gets a safe likeness, and a digest to keep it apart.
    """
    alike = Counter(site.lower() for site in sites)

    def stem(site: str) -> str:
        letters = unicodedata.normalize("NFKD", site).encode("ascii", "ignore").decode()
        safe = re.sub(r"[^A-Za-z0-9_-]+", "_", letters).strip("_-")[:60]
        if safe == site and alike[site.lower()] == 1 and not _WINDOWS_DEVICES.fullmatch(site):
            return site
        return f"{safe or 'site'}-{hashlib.sha256(site.encode()).hexdigest()[:8]}"

    return {site: stem(site) for site in sites}


def markdown_text(text: str) -> str:
    """Character references for everything that Markdown or HTML could act on."""
    return re.sub(r"[\\`*_\[\]<>|&!#~$@\r\n]|:(?=/)|(?<=www)\.", lambda m: f"&#{ord(m[0])};", text)


def xml_text(text: str) -> str:
    """Without the control characters that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", text)
