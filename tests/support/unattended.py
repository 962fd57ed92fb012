"""The real flows and tasks without Prefect's engine, on a clock that the test moves."""

import sys
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from multiprocessing import RawValue
from unittest import mock

from prefect.states import State

from egn_core.data.errors import TransientError
from egn_core.system import clock
from flows import catch_up, common, daily
from tasks import outputs

EPOCH = datetime(1970, 1, 1)


class Clock:
    """Forked processes share it. `moved` is called whenever time has passed."""

    def __init__(self, start, moved=lambda now: None):
        self._seconds, self.moved = RawValue("d", (start - EPOCH).total_seconds()), moved

    @property
    def now(self):
        return EPOCH + timedelta(seconds=self._seconds.value)

    def go_to(self, moment):
        self._seconds.value = max(self._seconds.value, (moment - EPOCH).total_seconds())
        self.moved(self.now)

    def sleep(self, seconds):
        self.go_to(self.now + timedelta(seconds=seconds))

    @contextmanager
    def installed(self):
        class Simulated(datetime):
            @classmethod
            def now(cls, tz=None):
                return self.now.replace(tzinfo=tz)

        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(clock, "sleep", self.sleep))
            for name, module in list(sys.modules.items()):
                if name.startswith("egn_core") and getattr(module, "datetime", None) is datetime:
                    stack.enter_context(mock.patch.object(module, "datetime", Simulated))
            yield self


class Ended:
    """Stands for the future of a task, which it runs at once, with the configured retries."""

    def __init__(self, config, task, *arguments, after=()):
        for _ in range(config.operations.retries + 1):
            try:
                value = task.fn(*map(_resolved, arguments))
                self._value = value.data if isinstance(value, State) else value
                return
            except Exception as error:
                self._value = error
                if not isinstance(error, TransientError):
                    return

    def result(self, raise_on_failure=True):
        if raise_on_failure and isinstance(self._value, Exception):
            raise self._value
        return self._value

    def wait(self):
        pass

    def add_done_callback(self, callback):
        callback(self)


def _resolved(argument):
    if isinstance(argument, list):
        return [_resolved(part) for part in argument]
    return argument.result() if isinstance(argument, Ended) else argument


@contextmanager
def without_prefect():
    """Yields the daily and catch-up flows. A report is stored and copied, but not drawn."""
    with (
        mock.patch.object(common, "started", Ended),
        mock.patch.multiple(daily, started=Ended, summarise=mock.Mock(fn=_nothing)),
        mock.patch.multiple(
            catch_up, name_scheduled_runs=_nothing, as_daily_run=lambda path, issue, make: make()
        ),
        mock.patch.multiple(
            outputs,
            artifacts=mock.Mock(describe_skill=_nothing),
            crps_table=_nothing,
            verify_published=_nothing,
            report_of=lambda work, screening, manifest, scores: manifest,
            render=lambda manifest: manifest.key.encode(),
        ),
    ):
        yield daily.daily.fn, catch_up.catch_up.fn


def _nothing(*arguments, **options):
    pass
