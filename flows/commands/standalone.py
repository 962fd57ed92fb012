"""Commands that need no configuration, store or Prefect: average and hindcast."""

import csv
import sys
from argparse import Namespace

from egn_core.data.errors import EgnError
from flows.commands.common import progress_bar


def average(options: Namespace) -> None:
    from egn_core.ingest.message_means import BasinMean, basin_means
    from egn_core.ingest.outlines import read_basins
    from egn_core.publish.escaping import spreadsheet_text

    def warn(text: str) -> None:
        print(text, file=sys.stderr)

    basins = read_basins(options.basins, id_field=options.id_field)
    for note in basins.notes:
        warn(note)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for count, mean in enumerate(basin_means(options.grib, basins, warn)):
        if not count:
            writer.writerow(BasinMean._fields)
        hours = f"{mean.start_hour:g}", f"{mean.end_hour:g}"
        writer.writerow([*mean[:4], *hours, spreadsheet_text(mean.site), f"{mean.value:.4f}"])


def hindcast(options: Namespace) -> None:
    from pydantic import ValidationError

    from egn_core.config.loading import explain, load
    from egn_core.config.model_settings import ModelSettings
    from egn_core.config.settings import Settings
    from egn_core.operations.hindcast import run_hindcast
    from egn_core.publish.score_tables import crps_text

    settings = load(Settings, options.config) if options.config else Settings()
    if options.train_start and options.train_start >= options.test_start:
        raise EgnError("--train-start must be before --test-start. Choose an earlier date.")
    given = {name: getattr(options, name) for name in ("train_start", "scenarios", "seed")}
    given["refit_days"] = options.refit_days or None
    try:
        model = ModelSettings(
            **settings.model.model_dump() | {k: v for k, v in given.items() if v is not None}
        )
    except ValidationError as error:
        raise EgnError("--" + explain(ModelSettings, error).replace("_", "-")) from None
    with progress_bar("hindcast", "run") as progress:
        found = run_hindcast(
            (options.forecasts, options.observations),
            options.test_start,
            options.out,
            settings.model_copy(update={"model": model}),
            methods=list(dict.fromkeys(options.method or [model.method])),
            fit_once=options.refit_days == 0,
            progress=progress,
        )
    print(crps_text(found))
    print(f"Wrote scenarios.parquet, scores.csv and report.html to {options.out}")
