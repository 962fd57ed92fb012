"""The commands of `egn`, their options and their help. docs/commands.md is made from this."""

from argparse import ArgumentParser, ArgumentTypeError, _SubParsersAction
from datetime import date
from typing import Any, TypeAlias

METHODS = ("adaptive", "egn", "emos", "raw")
FORMATS = ("table", "quantiles", "summary", "raw", "cf", "fews", "raven", "hsami")
STAGES = ("ingest", "average", "fit", "forecast")

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="egn",
        description="Turn ensemble weather forecasts into calibrated scenarios for river basins.",
        epilog="Start with `egn demo`. `egn COMMAND --help` explains one command. Dates are "
        "written as 2026-01-31.",
    )
    parser.add_argument("--version", action="store_true", help="Print the version.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for add in (
        *(_demo, _init, _check, _show, _history, _import),
        *(_run, _backfill, _serve, _verify, _prune),
        *(_status, _report, _explain, _export, _compare),
        *(_average, _hindcast),
    ):
        add(commands)
    return parser


def _command(commands: Commands, name: str, handler: str, does: str, more: str) -> ArgumentParser:
    """`does` is the line in the list of commands. The command's own help goes on with `more`."""
    sub = commands.add_parser(name, help=does, description=f"{does} {more}", allow_abbrev=False)
    sub.set_defaults(handler=handler)
    return sub


def _as_date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1800 < day.year < 2200:
        raise ArgumentTypeError(f"{text!r} is not a date; write it as 2026-01-31")
    return day


def _date(sub: ArgumentParser, name: str, text: str, **more: Any) -> None:
    sub.add_argument(name, type=_as_date, metavar="DATE", help=text, **more)


def _switch(sub: ArgumentParser, name: str, text: str) -> None:
    sub.add_argument(name, action="store_true", help=text)


def _config(sub: ArgumentParser) -> None:
    text = "The configuration file. The default is egn.toml."
    sub.add_argument("--config", default="egn.toml", metavar="FILE", help=text)


def _verbose(sub: ArgumentParser) -> None:
    _switch(sub, "--verbose", "Show all log messages, also those of Prefect.")


def _published_date(sub: ArgumentParser) -> None:
    _date(sub, "--date", "The issue date. The default is that of the newest forecast.")


def _sites(sub: ArgumentParser) -> None:
    text = "Include only this basin or station. Repeat the option for several."
    sub.add_argument("--site", action="append", default=[], metavar="NAME", help=text)


def _id_field(sub: ArgumentParser) -> None:
    text = "The attribute that holds the basins' names, if it is not found by itself."
    sub.add_argument("--id-field", metavar="FIELD", help=text)


def _demo(commands: Commands) -> None:
    sub = _command(
        commands,
        "demo",
        "setup.demo",
        "Forecast five synthetic basins, without a network.",
        "It writes a complete project with its report, and the input files of the tutorial.",
    )
    text = "The folder to write to. The default is egn-demo."
    sub.add_argument("--dir", default="egn-demo", metavar="FOLDER", help=text)


def _init(commands: Commands) -> None:
    sub = _command(
        commands,
        "init",
        "setup.init",
        "Start a project by writing a commented egn.toml.",
        "An existing egn.toml is never replaced.",
    )
    text = "The project's folder. The default is the current one."
    sub.add_argument("folder", nargs="?", default=".", metavar="FOLDER", help=text)


def _check(commands: Commands) -> None:
    sub = _command(
        commands,
        "check",
        "setup.check",
        "Check the configuration, the input files and the store.",
        "It prints how each file was understood. Its last line says whether the project is ready "
        "to run, or what to do first.",
    )
    _config(sub)
    _switch(sub, "--sources", "Also download a small sample from each weather centre's servers.")
    _switch(sub, "--findings", "List everything that quality control has found, with the values.")
    _switch(sub, "--all-objects", "Check every file in the store, as you should after a restore.")


def _show(commands: Commands) -> None:
    does = "Print an input file as the pipeline understands it."
    more = "The output is CSV, in °C, mm and m³/s. What was assumed goes to standard error."
    show = commands.add_parser("show", help=does, description=f"{does} {more}")
    kinds = show.add_subparsers(title="what to show", metavar="WHAT", required=True)
    sub = _command(
        kinds,
        "observations",
        "show.observations",
        "Print the observations that the configuration names.",
        "The column set_aside is empty, or gives the reason why a row is not used.",
    )
    _config(sub)
    sub = _command(
        kinds,
        "forecasts",
        "show.forecasts",
        "Print a file of basin forecasts.",
        "Use it to see what `egn import` would load.",
    )
    sub.add_argument("files", nargs="+", metavar="FILE", help="One or more files of forecasts.")
    text = "A configuration whose [forecast_format] to use. The default is egn.toml, if it exists."
    sub.add_argument("--config", metavar="FILE", help=text)
    sub = _command(
        kinds,
        "basins",
        "show.basins",
        "Print each basin's name, centre and area.",
        "It needs no configuration.",
    )
    sub.add_argument("file", metavar="FILE", help="The file of basin outlines.")
    _id_field(sub)
    sub.add_argument(
        "--config", metavar="FILE", help="A configuration whose [basin_format] to use."
    )


def _history(commands: Commands) -> None:
    sub = _command(
        commands,
        "history",
        "operate.history",
        "Download the centres' past runs, for the calibration to learn from.",
        "It makes no forecast. You can stop it at any time, and the same command then goes on "
        "from what is stored.",
    )
    _config(sub)
    text = "How many years to go back from yesterday. The default is 2, and 0.25 is three months."
    sub.add_argument("--years", type=float, metavar="N", help=text)
    _switch(sub, "--dry-run", "Print the size and the time of the downloads, and fetch nothing.")
    _switch(sub, "--yes", "Agree to large downloads without being asked.")
    _verbose(sub)


def _import(commands: Commands) -> None:
    sub = _command(
        commands,
        "import",
        "setup.import_tables",
        "Load your own archive of raw basin forecasts into the store.",
        "The calibration learns from these runs as it does from downloaded ones.",
    )
    _config(sub)
    either = sub.add_mutually_exclusive_group(required=True)
    text = "Tables of forecasts: files, folders or patterns."
    either.add_argument("forecasts", nargs="*", default=[], metavar="FORECASTS", help=text)
    text = "Stop flagging forecasts for an earlier import that is no longer in the store."
    either.add_argument("--forget-lost", action="store_true", help=text)


def _run(commands: Commands) -> None:
    sub = _command(
        commands,
        "run",
        "operate.run",
        "Make and publish the forecast of one day.",
        "It fetches the centres' runs, calibrates them, and writes the exports and the report. "
        "Running it again adds a revision only if something has changed.",
    )
    _config(sub)
    _date(sub, "--date", "The issue date. The default is today in UTC.")
    _switch(sub, "--no-wait", "Do not wait until the deadline for a centre that is late.")
    _verbose(sub)


def _backfill(commands: Commands) -> None:
    sub = _command(
        commands,
        "backfill",
        "operate.backfill",
        "Make and publish the forecasts of a range of past days.",
        "It skips the days that are up to date, and writes no exports or reports.",
    )
    _config(sub)
    _date(sub, "--start", "The first issue date.", required=True)
    _date(sub, "--end", "The last issue date, which is included.", required=True)
    _switch(sub, "--ingest-only", "Only fetch and store the centres' runs, and forecast nothing.")
    text = "Repeat this stage and those after it, even for days that are up to date."
    sub.add_argument("--redo", choices=STAGES, help=text)
    _verbose(sub)


def _serve(commands: Commands) -> None:
    sub = _command(
        commands,
        "serve",
        "operate.serve",
        "Run the pipeline every day, until you stop it.",
        "It starts a Prefect server with its web interface, and the daily schedules.",
    )
    _config(sub)
    text = "The address to listen on. The default, 127.0.0.1, admits only this machine."
    sub.add_argument("--host", default="127.0.0.1", help=text)
    text = "The port of the web interface. The default is 4200."
    sub.add_argument("--port", type=int, default=4200, help=text)
    _switch(
        sub,
        "--automations-only",
        "Only install the alerts for crashed and late runs on the server in PREFECT_API_URL, and "
        "exit. This is for those who run the flows in a Prefect work pool.",
    )


def _verify(commands: Commands) -> None:
    sub = _command(
        commands,
        "verify",
        "operate.verify",
        "Score the published forecasts against the observations.",
        "It prints the mean scores, and keeps the detailed tables in the store.",
    )
    _config(sub)
    _verbose(sub)


def _prune(commands: Commands) -> None:
    sub = _command(
        commands,
        "prune",
        "operate.prune",
        "Delete old reports, unused caches and old Prefect records.",
        "[retention] in the configuration says how old. No forecast or input is ever deleted.",
    )
    _config(sub)
    _switch(sub, "--dry-run", "Say what would be deleted, and delete nothing.")


def _status(commands: Commands) -> None:
    sub = _command(
        commands,
        "status",
        "results.status",
        "Say whether the forecasts are up to date, late, missing or degraded.",
        "The exit status is 3 if the forecast is overdue, and otherwise 4 if an export has failed.",
    )
    _config(sub)
    _switch(sub, "--json", "Print JSON, for a monitoring system.")
    text = "How many recent days to list. The default is 7."
    sub.add_argument("--days", type=int, default=7, metavar="N", help=text)


def _report(commands: Commands) -> None:
    sub = _command(
        commands,
        "report",
        "results.report",
        "Write the report of a published forecast, as one HTML file.",
        "It shows the forecast, its inputs and the scores of earlier forecasts.",
    )
    _config(sub)
    text = "The file to write. The default is report.html."
    sub.add_argument("--out", default="report.html", metavar="PATH", help=text)
    _published_date(sub)
    _sites(sub)


def _explain(commands: Commands) -> None:
    sub = _command(
        commands,
        "explain",
        "results.explain",
        "Show how the raw ensembles became one basin's forecast.",
        "It gives each source's mean and weight, and the size of each correction.",
    )
    _config(sub)
    sub.add_argument("--site", required=True, metavar="NAME", help="The basin or station.")
    _published_date(sub)
    _switch(sub, "--json", "Print JSON, with one object for each variable and lead.")


def _export(commands: Commands) -> None:
    sub = _command(
        commands,
        "export",
        "results.export",
        "Write published forecasts for a spreadsheet or a hydrological model.",
        "It writes one forecast, or with --start or --end many of them in one table.",
    )
    _config(sub)
    text = "The first four formats are tables, which can hold many issue dates."
    sub.add_argument("--format", choices=FORMATS, required=True, help=text)
    text = "The file to write, or the folder for raven and hsami. Without it, a table is printed."
    sub.add_argument("--out", metavar="PATH", help=text)
    _published_date(sub)
    text = "The revision of that day's forecast. The default is the latest."
    sub.add_argument("--revision", type=int, metavar="N", help=text)
    _date(sub, "--start", "The first of many issue dates.")
    _date(sub, "--end", "The last of many issue dates, which is included.")
    _sites(sub)
    text = "For raven and hsami, also write the days between the last observation and lead 1."
    _switch(sub, "--bridge", text)


def _compare(commands: Commands) -> None:
    sub = _command(
        commands,
        "compare",
        "results.compare",
        "Find out which of two configurations would have forecast better.",
        "It forecasts past days under both, prints their scores, and publishes nothing.",
    )
    text = "Your present configuration. The past runs are read from its store."
    sub.add_argument("first", metavar="A.toml", help=text)
    sub.add_argument("second", metavar="B.toml", help="The configuration to try.")
    _date(sub, "--start", "The first issue date. The default is a year before the last.")
    _date(sub, "--end", "The last issue date. The default is the last one with observations.")


def _average(commands: Commands) -> None:
    sub = _command(
        commands,
        "average",
        "standalone.average",
        "Print the basin means of the fields in GRIB files.",
        "The output is CSV, in °C and mm. It needs no configuration.",
    )
    sub.add_argument("grib", nargs="+", metavar="GRIB", help="Files, folders or s3:// URLs.")
    sub.add_argument("--basins", required=True, metavar="FILE", help="The file of basin outlines.")
    _id_field(sub)


def _hindcast(commands: Commands) -> None:
    sub = _command(
        commands,
        "hindcast",
        "standalone.hindcast",
        "Calibrate and score a table of past forecasts.",
        "Each day is forecast from what was known on it. It needs no configuration or store.",
    )
    sub.add_argument("forecasts", metavar="FORECASTS", help="The table of raw forecasts.")
    sub.add_argument("observations", metavar="OBSERVATIONS", help="The table of observations.")
    _date(sub, "--test-start", "The first valid day to forecast and score.", required=True)
    text = "The folder for the scenarios, the scores and the report."
    sub.add_argument("--out", required=True, metavar="FOLDER", help=text)
    _date(sub, "--train-start", "The first valid day to learn from. The default is the earliest.")
    text = "The default is adaptive. Repeat the option to score several methods."
    sub.add_argument("--method", choices=METHODS, action="append", help=text)
    text = "The days between fits. The default is 30, and 0 fits once, before the test period."
    sub.add_argument("--refit-days", type=int, metavar="N", help=text)
    text = "The number of scenarios. The default is one for each raw member, or 50 for a lone one."
    sub.add_argument("--scenarios", type=int, metavar="N", help=text)
    text = "The seed of the random numbers. The default is 0."
    sub.add_argument("--seed", type=int, metavar="N", help=text)
    text = "A configuration from which to take the model's settings, inflow and table formats."
    sub.add_argument("--config", metavar="FILE", help=text)
