"""The ECMWF Data Store's jobs, through its own client, with each way of failing told apart."""

import os
import re
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from egn_core.config.source_settings import SourceSettings
from egn_core.ingest.providers.provider import Absent
from egn_core.ingest.providers.transport import CERTIFICATE_ADVICE, PROXY_ADVICE
from egn_core.system.filesystems import redact

DATASET = "tigge-forecasts"
URL = "https://ecds.ecmwf.int/api"
LONGEST_POLL = 60.0
# A job that is not waited for is polled this often, which takes about 8 s.
FEW_POLLS = 5
# The characters that are quoted from each end of a long error.
QUOTED = 400
_BUNDLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE", "SSL_CERT_DIR")
# The status is the same for most of these, so only the words tell them apart.
_SETBACKS = {
    "large": "cost limits exceeded|request is too large",
    "empty": r"MARS returned no data|MARS_EXPECTED_FIELDS|Expected \d+, got \d+",
    "tape": r"\bMARS\b",
    "busy": "has been rejected|temporarily limited|quota|too many requests|rate limit",
    "lost": "API state '(dismissed|deleted)'",
}


class JobFailed(Exception):
    """A job gave nothing.

    `kind` is `busy` (the queue is full), `large`, `empty` (no such data), `tape` (any other fault
    of the archive), `lost` (the job or its result is no longer there) or `invalid`.
    """

    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(reason)
        self.kind = kind


def address(settings: SourceSettings) -> str:
    """CDSAPI_URL is passed over when it names one of Copernicus's stores, which lack TIGGE."""
    shared = os.environ.get("CDSAPI_URL", "").rstrip("/")
    sister = (urlsplit(shared).hostname or "").endswith(".copernicus.eu")
    return settings.tigge_url or (URL if sister or not shared else shared)


def require_access() -> str:
    """The token, if the client is installed too."""
    try:
        import ecmwf.datastores  # noqa: F401
    except ImportError:
        raise Absent(
            "refused",
            "tigge = true needs ECMWF's client. Install egn-pipeline with its tigge extra.",
        ) from None
    if not (key := os.environ.get("CDSAPI_KEY")):
        raise Absent(
            "refused",
            "TIGGE needs an ECMWF token. Register at the ECMWF Data Store, accept the TIGGE "
            "licence, and put the token in CDSAPI_KEY.",
        )
    return key


def _certificates() -> Any:
    for name in _BUNDLES:
        if path := os.environ.get(name):
            if not Path(path).exists():
                raise Absent(
                    "refused", f"{name} names {path}, which does not exist. Correct or unset it."
                )
            return path
    return True


class DataStore:
    """Raises JobFailed for the fault of one job, and Absent for one that all jobs would meet."""

    def __init__(self, settings: SourceSettings) -> None:
        key, self.url = require_access(), address(settings)
        self._first_poll = max(settings.backoff_seconds, 0.05)
        from ecmwf.datastores import Client

        with warnings.catch_warnings(action="ignore"):  # of news that could not be fetched
            self._client = Client(
                url=self.url,
                key=key,
                verify=_certificates(),
                timeout=settings.timeout_seconds,
                progress=False,
                maximum_tries=1,
            )
        # The client builds its retries from these at each first use, and the news needs none.
        self._client.maximum_tries = settings.attempts
        self._client.retry_after = 10 * settings.backoff_seconds

    def greet(self) -> None:
        """Prove the address and the token, without joining the queue."""
        with self._explained():
            self._client.get_process(DATASET)
            self._client.check_authentication()

    def submit(self, request: Mapping[str, Any]) -> str:
        """The job's id."""
        with self._explained():
            return str(self._client.submit(DATASET, dict(request)).request_id)

    def wait(self, job: str, *, patient: bool) -> bool:
        """Whether the job has ended, which a `patient` caller waits for."""
        with self._explained(of_a_job=True):
            remote, pause, polls = self._client.get_remote(job), self._first_poll, 1
            while not remote.results_ready:
                if polls >= FEW_POLLS and not patient:
                    return False
                time.sleep(pause)
                pause, polls = min(1.5 * pause, LONGEST_POLL * self._first_poll), polls + 1
        return True

    def download(self, job: str, target: Path) -> None:
        with self._explained(of_a_job=True):
            self._client.download_results(job, str(target))

    def withdraw(self, job: str) -> None:
        with suppress(JobFailed, Absent), self._explained(of_a_job=True):
            self._client.get_remote(job).delete()

    @contextmanager
    def _explained(self, *, of_a_job: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the client raises those of requests, and plain ones
            raise self._diagnosis(error, of_a_job) from None

    def _diagnosis(self, error: Exception, of_a_job: bool) -> Exception:
        reply = getattr(error, "response", None)
        status, text = getattr(reply, "status_code", None), " ".join(str(error).split())
        reason = redact(re.sub(r" for url: \S+", ".", text))
        if len(reason) > 2 * QUOTED:  # the request stands in the middle, and the cause at the end
            reason = f"{reason[:QUOTED]} ... {reason[-QUOTED:]}"
        page = reply is not None and "html" in reply.headers.get("Content-Type", "")
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return Absent(
                "refused", f"{self.url} has an untrusted certificate. {CERTIFICATE_ADVICE}"
            )
        if (page and status in (401, 403, 407)) or "Tunnel connection failed: 4" in text:
            return Absent("refused", f"{self.url} is blocked ({reason}). {PROXY_ADVICE}")
        for kind, words in _SETBACKS.items():
            # A limit on polls says nothing about the job, which must not be submitted again.
            if re.search(words, text, re.IGNORECASE) and not (of_a_job and status == 429):
                return JobFailed(kind, reason)
        if of_a_job and status in (403, 404, 410):  # expired, or another account's
            return JobFailed("lost", reason)
        if status in (401, 403):
            return Absent(
                "refused",
                f"The ECMWF Data Store refused access ({reason}). Check CDSAPI_KEY, and accept the "
                "TIGGE licence.",
            )
        if status == 404:
            return Absent(
                "refused",
                f"{self.url} has no {DATASET} ({reason}). Each of ECMWF's stores has its own "
                f'address: unset CDSAPI_URL, or give the source tigge_url = "{URL}".',
            )
        if status in (400, 422) or type(error).__name__ == "ProcessingFailedError":
            return JobFailed("invalid", reason)
        return Absent("failed", f"TIGGE could not be reached ({reason}). Try again later")
