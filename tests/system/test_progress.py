import logging
from types import SimpleNamespace

from egn_core.data import progress


def test_a_small_step_is_told_only_after_a_silence(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_last_said", 0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: second))
    monkeypatch.setattr(progress.progress, "propagate", False)
    monkeypatch.setattr(progress.progress, "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, progress.progress.name):
        for second in range(10):
            progress.progress.info("A stage") if second == 5 else progress.if_quiet("%d", second)
    assert caplog.messages == ["  4", "A stage", "  9"]
