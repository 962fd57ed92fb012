"""What a run shows in the Prefect UI."""

from collections.abc import Mapping, Sequence

from prefect.artifacts import create_markdown_artifact

from egn_core.publish.escaping import markdown_text
from egn_core.publish.score_tables import crps_table
from egn_core.system.filesystems import redact
from egn_core.verify.tabulate import Verification

NOTHING_SCORED = "No forecast has an observation yet."


def markdown_line(text: object) -> str:
    return markdown_text(redact(str(text)))


def markdown_table(rows: Sequence[Mapping[str, object]], empty: str) -> str:
    if not rows:
        return empty
    lines: list[list[object]] = [list(rows[0]), *(list(row.values()) for row in rows)]
    texts = ["| " + " | ".join(map(markdown_line, line)) + " |" for line in lines]
    return "\n".join([texts[0], "|---" * len(rows[0]) + "|", *texts[1:]])


def show(key: str, title: str, markdown: str) -> None:
    create_markdown_artifact(markdown, key=key, description=title)


def describe_skill(found: Verification) -> None:
    table = markdown_table(crps_table(found), NOTHING_SCORED)
    show("verification", "CRPS against raw; lower is better", table)
