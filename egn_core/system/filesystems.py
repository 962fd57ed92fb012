"""Folders and S3 behind one interface, with their faults put in words that a person can act on."""

import errno
import hashlib
import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import fsspec

from egn_core.data.errors import EgnError, TransientError

_SECRET_NAME = re.compile(r"SECRET|TOKEN|PASSWORD|AUTH_STRING|ACCESS_KEY|API_KEY|_KEY$|WEBHOOK")
_S3_OPTIONS: dict[str, Any] = {
    # With the cache, `exists` denies objects that another client has written since a listing.
    "use_listings_cache": False,
    "max_concurrency": 1,  # otherwise each read first asks for the size
}
_PASSING_CODES = ("RequestTimeout", "IncompleteBody", "BadDigest")


def is_s3(location: str) -> bool:
    return location.startswith("s3://")


def is_zarr(location: str) -> bool:
    return location.rstrip("/").lower().endswith(".zarr")


def filesystem(location: str) -> fsspec.AbstractFileSystem:
    """S3 takes its credentials and endpoint from the usual AWS variables and files."""
    if not is_s3(location):
        return fsspec.filesystem("file")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    options: dict[str, Any] = {"connect_timeout": 15, "read_timeout": 60}
    if endpoint and "AWS_REQUEST_CHECKSUM_CALCULATION" not in os.environ:
        # Other makers' servers, such as Google's, reject the checksums that AWS's client adds.
        options["request_checksum_calculation"] = "when_required"
    # fsspec keeps one client for each set of options, so a changed environment must show in them.
    return fsspec.filesystem(
        "s3",
        key=os.environ.get("AWS_ACCESS_KEY_ID"),
        secret=os.environ.get("AWS_SECRET_ACCESS_KEY"),
        token=os.environ.get("AWS_SESSION_TOKEN"),
        endpoint_url=endpoint,
        config_kwargs=options,
        **_S3_OPTIONS,
    )


def redact(text: str) -> str:
    """Remove URL credentials, and the value of any environment variable that holds a secret."""
    for name, value in os.environ.items():
        if len(value) >= 6 and _SECRET_NAME.search(name.upper()):
            text = text.replace(value, "***")
    return re.sub(r"(?<=://)([^/@\s:]+:(?!\d+/)\S*|[^/@\s]+)@", "***@", text)


@contextmanager
def explained(action: str, location: str) -> Iterator[None]:
    """Turn a storage fault into an EgnError. `action` completes "Cannot ... <location>"."""
    try:
        yield
    except EgnError:
        raise
    except Exception as error:
        if not (isinstance(error, OSError) or is_s3(location)):
            raise
        kind, advice = _diagnose(error, location)
        raise kind(redact(f"Cannot {action} {location}: {advice}")) from None


def _diagnose(error: Exception, location: str) -> tuple[type[EgnError], str]:
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return EgnError, f"the disk is full ({cause}). Free some space and run the command again."
    if not is_s3(location):
        if isinstance(error, FileNotFoundError):
            return EgnError, "there is no such file or folder. Check the path."
        return EgnError, f"{cause}. Check the path and its permissions."
    if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
        return EgnError, (
            f"S3 refused access ({cause}). Check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY "
            "and the bucket's policy."
        )
    if isinstance(error, FileNotFoundError) or "ParamValidation" in type(error).__name__:
        return EgnError, "there is no such bucket or object. Check the URL, or create the bucket."
    # A request that the server understood and will not do is not worth repeating.
    reply = getattr(error.__cause__ or error, "response", None) or {}
    code = reply.get("Error", {}).get("Code")
    status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if status in (400, 405, 411, 413, 501) and code not in _PASSING_CODES:
        return EgnError, (
            f"the S3 server refused the request ({code}: {cause}). The store needs conditional "
            "writes (If-None-Match), which not every server has. Check AWS_ENDPOINT_URL and "
            "AWS_DEFAULT_REGION, or use another server or a folder."
        )
    return TransientError, (
        f"S3 did not answer properly ({cause}). Check the network and AWS_ENDPOINT_URL, "
        "and try again."
    )


def find_files(pattern: str) -> list[str]:
    """The file that `pattern` names, the files in that folder, or those matching its wildcards.

    Hidden files and spreadsheet lock files are left out of folders and matches. A Zarr dataset,
    which is a folder, counts as one file.
    """
    return list(_listed(pattern))


def _listed(pattern: str) -> dict[str, dict[str, Any]]:
    """The paths of `find_files`, with what the listing said of each, if anything."""
    fs = filesystem(pattern)
    with explained("list", pattern):
        if fs.isfile(pattern) or (is_zarr(pattern) and fs.isdir(pattern)):
            return {pattern.rstrip("/"): {}}
        if fs.isdir(pattern):
            found = fs.find(pattern, detail=True)
        else:
            found = fs.glob(pattern, detail=True) if re.search(r"[*?\[]", pattern) else {}
    scheme = "s3://" if is_s3(pattern) else ""
    files = {
        scheme + re.sub(r"(?i)(?<=\.zarr)/.*", "", path): about
        for path, about in found.items()
        if about["type"] != "directory" or is_zarr(path)
    }
    hidden = ".", "~$"
    return {p: files[p] for p in sorted(files) if not p.rsplit("/", 1)[-1].startswith(hidden)}


class Version(NamedTuple):
    """`stamp` changes whenever a file is written. `modified` is in seconds since 1970."""

    stamp: str
    modified: float


def file_versions(pattern: str) -> dict[str, Version]:
    """The files of `find_files`, each with its version. None of them is opened."""
    fs, versions = filesystem(pattern), {}
    for path, about in _listed(pattern).items():
        with explained("list", path):
            if is_zarr(path):
                parts = list(fs.find(path, detail=True).values())
            else:
                parts = [about if about and not about.get("islink") else _followed(fs, path)]
        times = [
            part["LastModified"].timestamp() if is_s3(path) else part["mtime"] for part in parts
        ]
        # `created` is the time of the last change, which a copy that keeps `mtime` also moves.
        marks = [[part.get(name) for name in ("size", "ETag", "created")] for part in parts]
        stamp = hashlib.sha256(repr((times, marks)).encode()).hexdigest()[:16]
        versions[path] = Version(stamp, max(times, default=0.0))
    return versions


def _followed(fs: fsspec.AbstractFileSystem, path: str) -> dict[str, Any]:
    """A broken link is listed as it is, and fails when it is read."""
    local = not is_s3(path) and Path(path).exists()
    return dict(fs.info(os.path.realpath(path) if local else path))


def require_files(pattern: str, what: str) -> list[str]:
    if found := find_files(pattern):
        return found
    raise EgnError(f"Cannot read {what} from {redact(pattern)}: no file is there. Check the path.")


def write_local(path: Path, content: bytes, *, replace: bool = True) -> None:
    with _writing_local(path, replace=replace) as file:
        file.write(content)


@contextmanager
def _writing_local(path: Path, *, replace: bool = True) -> Iterator[BinaryIO]:
    """Write beside the target, force it to disk, and only then give it its name."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(errno.ENOTDIR, "a file is in the place of its folder") from None
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            temporary.replace(path)
        else:
            _name_once(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _name_once(temporary: Path, path: Path) -> None:
    """Raises FileExistsError if the name is taken, as a hard link does and a rename does not."""
    try:
        os.link(temporary, path)
    except FileExistsError:
        raise
    except OSError:  # many mounted folders have no hard links
        from filelock import FileLock

        with FileLock(path.with_name(".lock"), timeout=60):
            if path.exists():
                raise FileExistsError(errno.EEXIST, "the name is taken") from None
            temporary.replace(path)


def write_file(path: str, content: bytes) -> None:
    """The file appears whole or not at all."""
    with explained("write", path):
        if is_s3(path):
            filesystem(path).pipe_file(path, content)
        else:
            with writing(path) as file:
                file.write(content)


@contextmanager
def writing(path: str) -> Iterator[BinaryIO]:
    """For content that comes in pieces. As with `write_file`, no part of it is ever seen."""
    if is_s3(path):
        with tempfile.TemporaryDirectory() as folder:
            with writing(copy := f"{folder}/copy") as file:
                yield file
            with explained("write", path):
                filesystem(path).put_file(copy, path)
        return
    stream = Path(path).is_char_device() or Path(path).is_fifo() or path.startswith("/dev/std")
    with (
        explained("write", path),
        Path(path).open("wb") if stream else _writing_local(Path(path).resolve()) as file,
    ):
        yield file


def read_file(path: str, *, limit: int) -> bytes:
    """A whole file of at most `limit` bytes."""
    check_file_size(path, limit)
    with explained("read", path):
        return bytes(filesystem(path).cat_file(path))


def check_file_size(path: str, limit: int) -> None:
    with explained("read", path):
        size = filesystem(path).size(path)
    if size > limit:
        raise EgnError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit is {limit / 2**20:,.0f} MiB "
            "a file. Split it into several files."
        )
