"""One forecast in the form that a consumer takes. docs/exports.md has each one's conventions."""

from collections.abc import Callable
from functools import partial

from egn_core.publish.exports import cf, fews, hsami, raven, tabular
from egn_core.publish.exports.folders import replace_folder
from egn_core.publish.product import Product
from egn_core.system.filesystems import write_file

# Each writer gives either one file's content, or the content of a folder by file name.
WRITERS: dict[str, Callable[[Product, str], bytes | dict[str, bytes]]] = {
    **{kind: partial(tabular.write, kind) for kind in tabular.TABLES},
    "cf": cf.write,
    "fews": fews.write,
    "raven": raven.write,
    "hsami": hsami.write,
}


def export(product: Product, kind: str, out: str) -> None:
    content = WRITERS[kind](product, out)
    if isinstance(content, bytes):
        write_file(out, content)
    else:
        replace_folder(out, content)
