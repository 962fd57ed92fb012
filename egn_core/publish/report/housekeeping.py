"""What the report says of the pipeline's own health: one line, or the problems that it has."""

from dataclasses import dataclass

from egn_core.data.flags import degrading, describe_degraded, summarise_flags
from egn_core.publish.report.content import Report
from egn_core.publish.score_tables import RecentSkill, recent_skill
from egn_core.publish.volume_lines import VolumeLine, volume_lines


@dataclass(frozen=True)
class Housekeeping:
    """`problems` come forward on the first screen. `flags` has the notes too."""

    status: str
    problems: list[str]
    flags: list[str]
    skill: list[RecentSkill]
    volumes: list[VolumeLine]


def housekeeping(report: Report) -> Housekeeping:
    forecast, skill = report.product.forecast, recent_skill(report.recent, report.method)
    volumes = volume_lines(report.verification, report.method)
    volumes = volumes or volume_lines(report.recent, report.method)
    problems = [
        *(faults := summarise_flags(degrading(forecast.flags))),
        *report.notes,
        *(f"The forecast volume is off. {line.text}" for line in volumes if line.off),
        *(
            f"{row.variable} has lately been worse than {row.reference}: the gain in CRPS is "
            f"{row.text} over {row.days} runs."
            for row in skill
            if row.verdict == "worse"
        ),
    ]
    if faults:
        status = f"This forecast is {describe_degraded(forecast.status)}."
    else:
        status = (
            "Nothing is degraded, but there is a warning." if problems else "Nothing is degraded."
        )
    return Housekeeping(status, problems, summarise_flags(forecast.flags), skill, volumes)
