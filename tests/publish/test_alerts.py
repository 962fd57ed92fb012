import json
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive
from egn_core.pipeline.announce import announce_scores
from egn_core.pipeline.replay import ReplayInputs, issue_all
from egn_core.pipeline.verify import PUBLISHED
from egn_core.publish.alarms import Alarm
from egn_core.publish.alerts import payload, send_alert
from egn_core.publish.volume_lines import volume_lines
from egn_core.store.objects import Store
from egn_core.verify.tabulate import verify
from egn_core.verify.volumes import volume_rows
from tests.support import simulated
from tests.support.unattended import Clock


def test_the_payload_has_flat_keys_for_slack_and_a_card_for_teams(webhook):
    send_alert("failed", "It failed.", ['A "cause"', "é" * 50_000])
    (body,) = webhook
    assert (body["event"], body["type"]) == ("failed", "message")
    (attachment,) = body["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["type"] == "AdaptiveCard"
    assert [block["text"] for block in attachment["content"]["body"]] == body["text"].splitlines()
    assert len(json.dumps(body, ensure_ascii=False).encode()) < 28_000
    assert payload("https://hooks.slack.com/triggers/x", "a", "b") == {"event": "a", "text": "b"}


def test_what_was_told_is_shared_between_machines_and_a_new_fault_is_told_at_once(
    tmp_path, webhook, monkeypatch
):
    alarm = Alarm.of(Store(str(tmp_path / "store")), "test")
    with Clock(datetime(2021, 1, 1)).installed() as clock:
        for hour in range(50):
            monkeypatch.setenv("PREFECT_HOME", str(tmp_path / f"machine{hour}"))
            alarm.fail("It", OSError(f"cannot write r{hour}.json"))
            clock.sleep(3600)
        alarm.fail("It", OSError("access is refused"))
        assert [alarm.clear("Over."), alarm.clear("Over.")] == [True, False]
    assert [alert["text"].splitlines()[:2][-1] for alert in webhook] == [
        *(f"cannot write r{hour}.json" for hour in (0, 24, 48)),
        "access is refused",
        "Over.",
    ]
    assert "since 2021-01-01 00:00 UTC" in webhook[2]["text"]


def test_an_alert_that_did_not_arrive_is_sent_again(tmp_path, webhook, monkeypatch):
    alarm = Alarm.of(Store(str(tmp_path)), "test")
    with monkeypatch.context() as down:
        down.setenv("EGN_WEBHOOK_URL", "http://127.0.0.1:9/hook")
        alarm.sound("failed", "It failed.")
    alarm.sound("failed", "It failed.")
    assert len(webhook) == 1


def scored(factors, days=150):
    """Each site's members are what was then observed, times its factor and some noise."""
    table, observed = simulated.tables(
        days, variables=("precip",), sites=list(factors), sources={"x": (5, 0)}
    )
    observed["value"] *= 3
    truth = table.merge(observed, left_on=["issue_time", "site"], right_on=["date", "site"]).value_y
    noise = np.random.default_rng(0).uniform(0.8, 1.2, len(table))
    table["value"] = truth * table.site.map(factors) * noise
    settings, archive = Settings(accept=[{}, {"source": "x"}]), Archive.from_tables(table, observed)
    inputs = ReplayInputs.of(archive.blocks, observed, archive.runs, settings)
    made = {PUBLISHED: issue_all(inputs, ["raw"], settings).forecasts}
    found = verify([(inputs.shards[0].screened.usable, made)], lag_days=2, thresholds=[1])
    return found, table.value.sum() / 5 / observed.value.sum()


@pytest.mark.parametrize(
    ("factors", "days", "named"),
    [
        ({"a": 1.05, "b": 0.95}, 150, None),
        ({"a": 1.5}, 15, None),
        ({"a": 1.3}, 150, "Precipitation since 2021-01-01"),
        ({"a": 0.7, "b": 0.75}, 150, "Precipitation since 2021-01-01"),
        ({"a": 1.5, "b": 0.85, "c": 0.85, "d": 0.85}, 150, "a since"),
    ],
)
def test_a_volume_that_is_clearly_off_alerts(tmp_path, webhook, factors, days, named):
    (found, ratio), store = scored(factors, days), Store(str(tmp_path))
    said = volume_lines(found, PUBLISHED)[0].text
    assert (f"{ratio:.0%} of the observed volume" in said) == (days >= 20)
    announce_scores(store, found, found)
    told = [alert["text"].splitlines()[1] for alert in webhook if alert["event"] == "volume_off"]
    assert [text.startswith(named) for text in told] == [True] * bool(named)
    if named:
        announce_scores(store, found, scored({"a": 1}, 30)[0])
        assert (webhook[-1]["event"], "volume" in webhook[-1]["text"]) == ("resolved", True)


def test_a_dry_spell_gets_amounts_and_no_percentage():
    daily = pd.DataFrame({PUBLISHED: [0.4] * 30, "observed": [1.0] + [0] * 29})
    volumes = pd.DataFrame(volume_rows(None, daily) + volume_rows("a", daily))
    (line,) = volume_lines(SimpleNamespace(volumes=volumes), PUBLISHED)
    assert "12 mm were forecast and 1 mm observed" in line.text
    assert "%" not in line.text


@pytest.mark.parametrize(
    ("factor", "days", "least", "most"),
    [(1, 30, 0, 0.05), (1, 120, 0, 0.05), (1.5, 120, 0.7, 1), (1 / 1.5, 120, 0.7, 1)],
)
def test_chance_alone_seldom_calls_the_volume_off(factor, days, least, most):
    """The forecast is the exact conditional mean of synthetic showers, times `factor`."""
    rng, off = np.random.default_rng(0), []
    for _ in range(200):
        latent = 0.75 * rng.standard_normal((days, 1)) + 0.66 * rng.standard_normal((days, 201))
        rain = 1.5 * np.maximum(1.6 * latent + 0.5, 0) ** 2
        daily = pd.DataFrame({PUBLISHED: factor * rain[:, 1:].mean(axis=1), "observed": rain[:, 0]})
        volumes = pd.DataFrame(volume_rows(None, daily) + volume_rows("a", daily))
        off.append(volume_lines(SimpleNamespace(volumes=volumes), PUBLISHED)[0].off)
    assert least <= np.mean(off) <= most
