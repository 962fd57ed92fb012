"""The `egn` command. Nothing heavy is imported until a command runs."""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from datetime import date
from functools import partial

from egn_core.data.errors import EgnError
from egn_core.system.memory import (
    collect_garbage_less_often,
    return_freed_memory,
    use_one_allocator,
)
from egn_core.system.stopping import stoppable

METHODS = ("adaptive", "egn", "emos", "raw")
FORMATS = ("table", "quantiles", "summary", "raw", "cf", "fews", "raven", "hsami")
STAGES = ("ingest", "average", "fit", "forecast")


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1800 < day.year < 2200:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date; write it as 2026-01-31")
    return day


def _add_show(show: argparse.ArgumentParser) -> None:
    kinds = show.add_subparsers(title="what to show", metavar="WHAT", required=True)

    def kind(name: str, text: str, config: str | None, otherwise: str) -> argparse.ArgumentParser:
        sub = kinds.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(handler=f"show.{name}")
        sub.add_argument("--config", default=config, metavar="FILE", help=otherwise)
        return sub

    kind(
        "observations",
        "the configured observations, in °C, mm and m³/s",
        "egn.toml",
        "default: egn.toml",
    )
    sub = kind("forecasts", "a file of basin forecasts", None, "default: egn.toml, if there is one")
    sub.add_argument("files", nargs="+", metavar="FILE")
    sub = kind("basins", "each basin's centre and area", None, "optional: for [basin_format]")
    sub.add_argument("file", metavar="FILE")
    sub.add_argument("--id-field", metavar="F", help="the field that names the basins")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="egn",
        description="Calibrated weather scenarios for river basins, from ensemble forecasts.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(
        name: str, handler: str, text: str, *, config: bool = True
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(handler=handler)
        if config:
            sub.add_argument(
                "--config", default="egn.toml", metavar="FILE", help="default: egn.toml"
            )
        return sub

    sub = command(
        "demo", "setup.demo", "run the daily flow on a small synthetic world", config=False
    )
    sub.add_argument("--dir", default="egn-demo", metavar="D", help="default: egn-demo")

    sub = command("init", "setup.init", "write a commented egn.toml", config=False)
    sub.add_argument("folder", nargs="?", default=".", metavar="D")

    sub = command(
        "check", "setup.check", "say what is understood of the configuration and its files"
    )
    sub.add_argument("--sources", action="store_true", help="also try each mirror of each source")
    sub.add_argument(
        "--findings", action="store_true", help="list all that quality control found, with values"
    )
    sub.add_argument(
        "--all-objects", action="store_true", help="verify every stored object, as after a restore"
    )

    sub = command("history", "operate.history", "fill the store with past runs to train on")
    sub.add_argument("--years", type=float, metavar="N", help="how far back to go")
    sub.add_argument("--dry-run", action="store_true", help="say what it costs, and fetch nothing")
    sub.add_argument("--yes", action="store_true", help="agree to a large download")

    _add_show(commands.add_parser("show", help="print a file as it is understood, as CSV"))

    sub = command("import", "setup.import_tables", "load a table of basin forecasts as history")
    either = sub.add_mutually_exclusive_group(required=True)
    either.add_argument("forecasts", nargs="*", default=[], metavar="FORECASTS")
    either.add_argument(
        "--forget-lost", action="store_true", help="go on without imports that the store has lost"
    )

    sub = command("run", "operate.run", "run the daily flow for one issue date")
    sub.add_argument("--date", type=_date, metavar="D", help="default: today in UTC")
    sub.add_argument("--no-wait", action="store_true", help="do not wait for late centres")
    sub.add_argument("--verbose", action="store_true", help="show all log messages, Prefect's too")

    sub = command(
        "backfill", "operate.backfill", "do the same for a range of days, skipping what is done"
    )
    sub.add_argument("--start", type=_date, required=True, metavar="D")
    sub.add_argument("--end", type=_date, required=True, metavar="D", help="included")
    sub.add_argument(
        "--ingest-only", action="store_true", help="store the runs, and forecast nothing"
    )
    sub.add_argument("--redo", choices=STAGES, help="repeat this stage and those after it")

    command("verify", "operate.verify", "score the published forecasts, and store the tables")

    sub = command("prune", "operate.prune", "drop what the retention settings let go")
    sub.add_argument("--dry-run", action="store_true", help="say what would go, and drop nothing")

    sub = command("serve", "operate.serve", "start the Prefect server, its UI and the schedules")
    sub.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
    sub.add_argument("--port", type=int, default=4200, help="default: 4200")
    sub.add_argument(
        "--automations-only",
        action="store_true",
        help="install the alerts for a work pool, and exit",
    )

    sub = command("status", "results.status", "say what is there, late, missing or degraded")
    sub.add_argument("--json", action="store_true")
    sub.add_argument("--days", type=int, default=7, metavar="N", help="days to list; default: 7")

    sub = command("export", "results.export", "write one forecast, or many days in one table")
    sub.add_argument("--date", type=_date, metavar="D", help="default: the newest forecast")
    sub.add_argument("--start", type=_date, metavar="D", help="the first of many issue dates")
    sub.add_argument("--end", type=_date, metavar="D", help="the last of them, included")
    sub.add_argument("--site", action="append", default=[], help="only this site; repeatable")
    sub.add_argument(
        "--format",
        choices=FORMATS,
        required=True,
        help="the first four are tables, and take many days",
    )
    sub.add_argument(
        "--out",
        metavar="P",
        help="a file, or a folder for raven and hsami; default for a table: standard output",
    )
    sub.add_argument(
        "--bridge",
        action="store_true",
        help="for raven and hsami: add the days between the last observation and lead 1",
    )
    sub.add_argument("--revision", type=int, metavar="N", help="default: the latest")

    sub = command(
        "explain", "results.explain", "show how the raw ensembles became a basin's forecast"
    )
    sub.add_argument("--site", required=True, metavar="S", help="the basin or station")
    sub.add_argument("--date", type=_date, metavar="D", help="default: the newest forecast")
    sub.add_argument(
        "--json", action="store_true", help="print a record for each variable and lead"
    )

    sub = command(
        "compare",
        "results.compare",
        "replay the stored runs under two configurations and score both, publishing nothing",
        config=False,
    )
    sub.add_argument("first", metavar="A.toml", help="the present one, whose store is replayed")
    sub.add_argument("second", metavar="B.toml", help="the one to try")
    sub.add_argument(
        "--start", type=_date, metavar="D", help="first issue date; default: a year before the end"
    )
    sub.add_argument("--end", type=_date, metavar="D", help="included; default: the last observed")

    sub = command("report", "results.report", "write the forecast and verification report")
    sub.add_argument("--out", default="report.html", metavar="P", help="default: report.html")
    sub.add_argument("--date", type=_date, metavar="D", help="default: the newest forecast")
    sub.add_argument("--site", action="append", default=[], help="only this site; repeatable")

    sub = command(
        "average",
        "standalone.average",
        "print the basin means of GRIB messages as CSV",
        config=False,
    )
    sub.add_argument("grib", nargs="+", metavar="GRIB", help="files, folders or s3:// URLs")
    sub.add_argument("--basins", required=True, metavar="FILE")
    sub.add_argument("--id-field", metavar="F", help="the field that names the basins")

    sub = command(
        "hindcast",
        "standalone.hindcast",
        "replay history from two tables, and score it",
        config=False,
    )
    sub.add_argument("forecasts", metavar="FORECASTS")
    sub.add_argument("observations", metavar="OBSERVATIONS")
    sub.add_argument(
        "--test-start", type=_date, required=True, metavar="D", help="first valid day to forecast"
    )
    sub.add_argument("--out", required=True, metavar="DIR")
    sub.add_argument("--train-start", type=_date, metavar="D", help="first valid day to learn from")
    sub.add_argument("--method", choices=METHODS, action="append", help="repeatable")
    sub.add_argument(
        "--refit-days", type=int, metavar="N", help="default: 30; 0 fits once, before the test"
    )
    sub.add_argument(
        "--scenarios",
        type=int,
        metavar="M",
        help="default: one for each raw member, or 50 for a lone member",
    )
    sub.add_argument("--seed", type=int, metavar="S")
    sub.add_argument("--config", metavar="FILE", help="optional: model, inflow and table settings")
    return parser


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
            "egn: error: out of memory. Allow more, or give fewer sites or years.", file=sys.stderr
        )
        return 1
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


if __name__ == "__main__":
    sys.exit(main())
