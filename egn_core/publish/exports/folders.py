"""Replace an export of many files. The folder never holds files of two forecasts.

It is not swapped for a new one, since it may be a mount point or hold a user's own files. So the
marker goes first and comes last. The index names every file of ours at every moment, which lets
the next export clear up after one that was killed. A file that is not ours is never replaced.
"""

import csv
import io
import re
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from egn_core.data.errors import EgnError
from egn_core.system.filesystems import explained, filesystem, is_s3, write_file, write_local

MARKER, INDEX = "STATUS.txt", "sites.csv"
_STAGE = ".egn-next"
_STEM = r"[A-Za-z0-9_-]+"
_MEMBER = r"member_\d{3,}\.csv"
# By the pattern of its name, what every such file of ours holds.
_SIGNATURES = {
    re.escape(MARKER): rb"scenarios of \d{4}-\d\d-\d\d, revision \d+",
    re.escape(INDEX): rb"\Asite,(file|folder)\r?\n",
    rf"{_STEM}\.nc": rb"egn-pipeline",
    rf"{_STEM}/{_MEMBER}": rb"\Adate,tmin,tmax,pluie,neige,soleil,een\n",
}


def replace_folder(out: str, files: Mapping[str, bytes]) -> None:
    """`files` are by relative name, and include the marker and the index."""
    out, fs = out.rstrip("/"), filesystem(out)
    with explained("write", out), _staged(out, files) as put:
        old = list(_indexed(out, files))
        _require_free(out, files.keys() - {*old})
        for name in (MARKER, *old):
            with suppress(FileNotFoundError):
                fs.rm_file(f"{out}/{name}")
        for name in (INDEX, *(name for name in files if name not in (INDEX, MARKER)), MARKER):
            put(name)
        for folder in () if is_s3(out) else {Path(out, name).parent for name in old} - {Path(out)}:
            with suppress(OSError):  # it is in use, or has files that are not ours
                folder.rmdir()


@contextmanager
def _staged(out: str, files: Mapping[str, bytes]) -> Iterator[Callable[[str], None]]:
    """Yields what puts a file in place. On disk all are written first, in case it is full."""
    if is_s3(out):
        yield lambda name: write_file(f"{out}/{name}", files[name])
        return
    stage = Path(out, _STAGE)
    numbers = {name: stage / str(number) for number, name in enumerate(files)}

    def put(name: str) -> None:
        Path(out, name).parent.mkdir(exist_ok=True)
        numbers[name].replace(Path(out, name))

    try:
        for name, content in files.items():
            write_local(numbers[name], content)
        yield put
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _is_ours(out: str, name: str) -> bool:
    content = filesystem(out).cat_file(f"{out}/{name}")
    signatures = (text for shape, text in _SIGNATURES.items() if re.fullmatch(shape, name))
    return any(re.search(text, content) for text in signatures)


def _require_free(out: str, names: Collection[str]) -> None:
    there = set[str]()
    with suppress(FileNotFoundError):
        there = {path.rsplit("/", 1)[-1] for path in filesystem(out).ls(out, detail=False)}
    for name in sorted(name for name in names if name.partition("/")[0] in there):
        with suppress(FileNotFoundError):
            if not _is_ours(out, name):
                raise EgnError(
                    f"{out}/{name} was not written by egn, and the export would replace it. "
                    "Rename that file, or export to another folder. Nothing was changed."
                )


def _indexed(out: str, new: Mapping[str, bytes]) -> Iterator[str]:
    """The files of the export that is there, of either format."""
    fs = filesystem(out)
    try:
        text = fs.cat_file(f"{out}/{INDEX}").decode(errors="replace")
        header, *rows = csv.reader(io.StringIO(text, newline=""))
    except (FileNotFoundError, ValueError, csv.Error):
        return
    for name in (row[1] for row in rows if len(row) == 2):
        with suppress(FileNotFoundError):
            if header == ["site", "folder"] and re.fullmatch(_STEM, name):
                held = (path.rsplit("/", 1)[-1] for path in fs.ls(f"{out}/{name}", detail=False))
                yield from (f"{name}/{n}" for n in held if re.fullmatch(_MEMBER, n))
            elif (
                header == ["site", "file"]
                and re.fullmatch(rf"{_STEM}\.nc", name)
                and (name in new or _is_ours(out, name))
            ):
                yield name
