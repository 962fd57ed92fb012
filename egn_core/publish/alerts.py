"""Tell a person, through the webhook that EGN_WEBHOOK_URL names. Such a URL is a secret."""

import html
import logging
import os
import re
from collections.abc import Sequence
from typing import Any

import httpx
import tenacity

from egn_core.system.filesystems import redact

WEBHOOK_VARIABLE = "EGN_WEBHOOK_URL"
# Chat services cut or refuse long messages.
MOST_CHARACTERS = 3500
# What Teams would render as emphasis, a link or a tag. An underscore inside a word is neither.
_MARKDOWN = re.compile(r"[\\*\[\]<]|(?<![^\W_])_|_(?![^\W_])")

log = logging.getLogger(__name__)


def payload(url: str, event: str, text: str) -> dict[str, Any]:
    """Slack takes flat text fields. A Teams workflow posts the card, and ignores the rest."""
    if len(text) > MOST_CHARACTERS:
        text = f"{text[:MOST_CHARACTERS]}… See `egn status` and the report."
    if url.startswith("https://hooks.slack"):  # it would read <!channel> as a mention
        return {"event": event, "text": html.escape(text, quote=False)}
    flat, shown = {"event": event, "text": text}, _MARKDOWN.sub(r"\\\g<0>", text)
    lines = [{"type": "TextBlock", "text": line, "wrap": True} for line in shown.splitlines()]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [lines[0] | {"weight": "Bolder"}, *lines[1:]],
    }
    kind = "application/vnd.microsoft.card.adaptive"
    attachment = {"contentType": kind, "contentUrl": None, "content": card}
    return flat | {"type": "message", "attachments": [attachment]}


def send_alert(event: str, summary: str, details: Sequence[str] = ()) -> bool:
    """Whether it was delivered. One that is not is logged, and never costs a forecast."""
    if not (url := os.environ.get(WEBHOOK_VARIABLE)):
        return False
    body = payload(url, event, redact("\n".join([summary, *details])))
    attempts = tenacity.Retrying(
        stop=tenacity.stop_after_attempt(3),
        wait=tenacity.wait_random_exponential(0.5),
        reraise=True,
    )
    try:
        attempts(lambda: httpx.post(url, json=body, timeout=15).raise_for_status())
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The text of these errors holds the URL.
        answer = (
            error.response.status_code
            if isinstance(error, httpx.HTTPStatusError)
            else type(error).__name__
        )
        log.error("The %s alert was not delivered (%s). Check %s.", event, answer, WEBHOOK_VARIABLE)
        return False
    return True
