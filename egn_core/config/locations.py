"""Settings that name a file, a folder or an S3 prefix."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo


def locate(text: str, info: ValidationInfo) -> str:
    """Relative paths start from the configuration file."""
    if not text.strip():
        raise ValueError("it is empty; give a path or an s3:// URL")
    if "://" not in text:
        return str((info.context or {}).get("folder", Path.cwd()) / Path(text).expanduser())
    if re.match(r"[^/]*://[^/]*@", text):
        raise ValueError("a URL must hold no credentials; put them in the environment")
    if not re.match(r"s3://[^/]", text):
        raise ValueError(
            "give a path or an s3://bucket/prefix URL. Another kind of storage, such as Google's "
            "or Azure's, must be mounted as a folder or reached through an S3 endpoint"
        )
    return text


def _dated(pattern: str) -> str:
    try:
        pattern.format(date=date(2000, 1, 1))
    except (KeyError, IndexError, ValueError, AttributeError):
        raise ValueError("the only placeholder is {date}, as in {date:%Y%m%d}") from None
    return pattern


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Location = Annotated[str, AfterValidator(locate)]
Locations = Annotated[list[Location], BeforeValidator(listed), Field(min_length=1)]
DatedLocation = Annotated[Location, AfterValidator(_dated)]
