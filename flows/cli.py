"""The `egn` command. Nothing heavy is imported until a command runs."""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from functools import partial

from egn_core.data.errors import EgnError
from egn_core.system.memory import (
    collect_garbage_less_often,
    return_freed_memory,
    use_one_allocator,
)
from egn_core.system.stopping import stoppable
from flows.parser import build_parser


def _handle(options: argparse.Namespace) -> int:
    module, name = options.handler.split(".")
    return getattr(importlib.import_module(f"flows.commands.{module}"), name)(options) or 0


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # names and units, whatever the locale
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.version:
        from importlib.metadata import version

        print(version("egn-pipeline"))
        return 0
    if "handler" not in options:
        parser.print_help(sys.stderr)
        return 2
    library = logging.getLogger("egn_core")
    library.handlers, library.propagate = [logging.StreamHandler()], False
    library.setLevel(logging.INFO)
    use_one_allocator()
    return_freed_memory()
    collect_garbage_less_often()
    try:
        return stoppable(partial(_handle, options))
    except EgnError as error:
        from egn_core.system.filesystems import redact

        print(f"egn: error: {redact(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print(
            "egn: error: out of memory. Allow more memory, or give fewer sites or years.",
            file=sys.stderr,
        )
        return 1
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


if __name__ == "__main__":
    sys.exit(main())
