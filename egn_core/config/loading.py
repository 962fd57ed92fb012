"""Read a configuration file, and explain what is wrong with it."""

import difflib
import re
import tomllib
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from egn_core.config.settings import Config, Settings
from egn_core.data.errors import EgnError
from egn_core.system.filesystems import read_file, redact

Kind = TypeVar("Kind", bound=Settings)


def load_config(path: str | Path) -> Config:
    return load(Config, path)


def load(kind: type[Kind], path: str | Path) -> Kind:
    file = Path(path).absolute()
    if not file.is_file():
        raise EgnError(
            f"There is no configuration file at {file}. Name one with --config, or write one "
            "with `egn init FOLDER`."
        )
    content = read_file(str(file), limit=2**24)
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
        return kind.model_validate(_parsed(text), context={"folder": file.parent})
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise EgnError(f"{file}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise EgnError(
            f"{file} is not valid TOML: {error}. Put text in straight quotes, and write paths "
            "with forward slashes."
        ) from None
    except ValidationError as error:
        raise EgnError(redact(f"{file}: {explain(kind, error)}")) from None


def _parsed(text: str) -> dict[str, Any]:
    """Old editors end lines with a carriage return, and web pages pad with no-break spaces."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        quoted_or_space = r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\xa0\u202f]"""
        lines = re.sub(r"\r+\n?", "\n", text)
        return tomllib.loads(re.sub(quoted_or_space, lambda found: found[1] or " ", lines))


def explain(kind: type[BaseModel], error: ValidationError) -> str:
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    return "\n  ".join(_explain(kind, dict(fault)) for fault in faults)


def _explain(kind: type[BaseModel], fault: dict[str, Any]) -> str:
    location = tuple(part for part in fault["loc"] if isinstance(part, str) and part != "[key]")
    name = ".".join(location)
    if fault["type"] == "extra_forbidden":
        return f"{name} is not a known configuration key. {_suggestion(kind, location)}"
    if fault["type"] == "missing":
        return f"{name} is missing. Add it" + (
            " above the first [table]." if len(location) == 1 else "."
        )
    reason = fault["msg"].removeprefix("Value error, ")
    if not name or isinstance(fault["input"], dict):
        return f"{name}: {reason}.".removeprefix(": ")
    return f"{name} = {fault['input']!r}: {reason[0].lower()}{reason[1:]}."


def _suggestion(kind: type[BaseModel], location: tuple[str, ...]) -> str:
    *table, key = location
    keys = list(_keys(kind))
    siblings = [
        path[-1]
        for path in keys
        if len(path) == len(location)
        and all(p in (t, "*") for p, t in zip(path, table, strict=False))
    ]
    if near := difflib.get_close_matches(key.lower(), siblings, n=1):
        return f"Did you mean {near[0]}?"
    for *home, _ in (path for path in keys if path[-1] == key):
        place = (
            f"under [{'.'.join(home).replace('*', 'NAME')}]" if home else "above the first [table]"
        )
        return f"It belongs {place}."
    nearest = difflib.get_close_matches(key.lower(), siblings, n=1, cutoff=0)
    return f"The nearest is {''.join(nearest)}; the keys here are {', '.join(siblings)}."


def _keys(kind: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Every valid key as a path, with `*` for a name that the user chooses."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield (*path, name)
            yield from _keys(field.annotation, (*path, name))
    else:
        for argument in typing.get_args(kind):
            yield from _keys(argument, (*path, "*") if typing.get_origin(kind) is dict else path)
