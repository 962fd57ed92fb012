"""One request to a provider, with each way of failing told apart. Retrying is the caller's job."""

import codecs
import os
import re
import threading
import time
from importlib.metadata import version

import httpx
from socksio import SOCKSError

from egn_core.data.errors import EgnError
from egn_core.ingest.providers.provider import Span
from egn_core.system.filesystems import explained, filesystem, redact

USER_AGENT = f"egn-pipeline/{version('egn-pipeline')}"
LARGEST_REPLY = 2**28
LONGEST_PAUSE = 120.0
# Where NOMADS throttles with a redirect, and answers for an expired date with a page of its own.
NOMADS = "nomads.ncep.noaa.gov"
PROXY_ADVICE = "If a proxy filters your traffic, have this host allowed, and check HTTPS_PROXY"
CERTIFICATE_ADVICE = (
    "If your company inspects HTTPS, put the path of its root certificates in SSL_CERT_FILE"
)
_REDIRECTS, _PERMANENT = (301, 302, 303, 307, 308), (301, 307, 308)
# A bucket that may not be listed answers 403 for an absent key.
_BUCKET_DENIAL = re.compile(rb"<Code>(AccessDenied|NoSuchKey)</Code>")


class TransportError(Exception):
    """`kind` is `missing`, `blocked`, `throttled`, `unreachable`, `corrupt` or `given up`.

    `pause` is in seconds.
    """

    def __init__(self, kind: str, detail: str, pause: float = 0.0) -> None:
        super().__init__(f"{kind}: {detail}")
        self.kind, self.detail, self.pause = kind, detail, pause
        self.passing = kind not in ("missing", "blocked")


class Transport:
    """Reads from HTTP servers, and from mirrors in a folder or on the user's own S3.

    Once `given_up` is set, every request fails, so that the download ends within one timeout.
    """

    def __init__(
        self,
        connections: int,
        timeout: float,
        per_minute: float | None,
        given_up: threading.Event | None = None,
    ) -> None:
        self._given_up = given_up or threading.Event()
        self._client = _client(connections, timeout)
        self._timeout, self._interval = timeout, 60 / per_minute if per_minute else 0.0
        self._next_turn, self._lock = 0.0, threading.Lock()
        self.requests = self.bytes = 0

    def close(self) -> None:
        self._client.close()

    def pause(self, seconds: float) -> None:
        self._given_up.wait(max(seconds, 0))

    def _require_wanted(self, url: str) -> None:
        if self._given_up.is_set():
            raise TransportError("given up", f"{url} had not come by the deadline")

    def get(self, url: str, span: Span | None = None) -> bytes:
        with self._lock:
            self.requests += 1
            turn = max(self._next_turn, time.monotonic())
            self._next_turn = turn + self._interval
        self.pause(turn - time.monotonic())
        self._require_wanted(url)
        content = self._http(url, span) if url.startswith("http") else _from_mirror(url, span)
        with self._lock:
            self.bytes += len(content)
        if span and span.end is not None and len(content) != span.end - span.start:
            raise TransportError(
                "corrupt", f"{url} sent {len(content)} of {span.end - span.start} bytes"
            )
        return content

    def _http(self, url: str, span: Span | None, redirects: int = 3) -> bytes:
        last = "" if span is None or span.end is None else span.end - 1
        headers = {"Range": f"bytes={span.start}-{last}"} if span else {}
        try:
            with self._client.stream("GET", url, headers=headers) as reply:
                if not (redirects and (moved := _moved_to(reply))):
                    _check_reply(reply, url, span)
                    return self._body(reply, url)
        except httpx.RemoteProtocolError as error:
            raise TransportError("corrupt", f"{url} was cut short ({error})") from None
        except (httpx.HTTPError, httpx.InvalidURL, SOCKSError) as error:
            raise _connection_fault(error, url) from None
        return self._http(moved, span, redirects - 1)

    def _body(self, reply: httpx.Response, url: str) -> bytes:
        body, deadline = bytearray(), time.monotonic() + 10 * self._timeout
        for chunk in reply.iter_bytes():
            self._require_wanted(url)
            body += chunk
            if len(body) > LARGEST_REPLY:
                raise TransportError("corrupt", f"{url} sent more than {LARGEST_REPLY >> 20} MiB")
            if time.monotonic() > deadline:
                raise TransportError("unreachable", f"{url} is too slow")
        if _is_page(body):
            raise TransportError("corrupt", f"{url} sent a web page{_title(body)} in place of data")
        return bytes(body)


def _client(connections: int, timeout: float) -> httpx.Client:
    try:
        return httpx.Client(
            headers={"User-Agent": USER_AGENT, "Accept-Encoding": "identity"},
            timeout=httpx.Timeout(timeout, pool=None),
            limits=httpx.Limits(max_connections=connections, max_keepalive_connections=connections),
        )
    except OSError as error:
        raise EgnError(
            f"SSL_CERT_FILE names {os.environ.get('SSL_CERT_FILE')}, which cannot be read as "
            f"certificates ({error.strerror or error}). Give a PEM file, or unset it."
        ) from None
    except (ValueError, httpx.InvalidURL) as error:
        raise EgnError(
            f"The proxy's address cannot be used ({redact(str(error))}). Write HTTPS_PROXY, "
            "HTTP_PROXY or ALL_PROXY as http://host:port or socks5://host:port."
        ) from None


def _connection_fault(error: Exception, url: str) -> TransportError:
    said = redact(f"{url} ({str(error) or type(error).__name__})")
    if "CERTIFICATE_VERIFY_FAILED" in said:
        return TransportError(
            "blocked", f"the certificate is not trusted at {said}. {CERTIFICATE_ADVICE}"
        )
    if isinstance(error, httpx.ProxyError) and str(error).startswith("4"):
        return TransportError("blocked", f"the proxy refused {said}. {PROXY_ADVICE}")
    return TransportError("unreachable", said)


def _moved_to(reply: httpx.Response) -> str | None:
    """A temporary redirect is followed if it leads to a file of the same name."""
    if reply.next_request is None:
        return None
    old, new = (url.path.rpartition("/")[2] for url in (reply.url, reply.next_request.url))
    return str(reply.next_request.url) if reply.status_code in _PERMANENT or old == new else None


def _is_page(body: bytes | bytearray) -> bool:
    start = body[:400].removeprefix(codecs.BOM_UTF8).lstrip().lower()
    return start.startswith((b"<!", b"<html", b"<head", b"<meta", b"<script", b"<body", b"<?xml"))


def _title(page: bytes | bytearray) -> str:
    found = re.search(rb"(?is)<title>(.{1,200}?)</title>", page)
    return f" entitled {' '.join(found[1].decode(errors='replace').split())!r}" if found else ""


def _check_reply(reply: httpx.Response, url: str, span: Span | None) -> None:
    status, answer = reply.status_code, f"{url} answered {reply.status_code}"
    if status == 206 or (status == 200 and not span):
        return
    if status in (404, 410):
        raise TransportError("missing", answer)
    page = next(reply.iter_bytes(4096), b"")
    if status == 403:
        expired = reply.url.host == NOMADS and b"have permission to access" in page
        if expired or not page.strip() or _BUCKET_DENIAL.search(page):
            raise TransportError("missing", answer)
    if _is_page(page) and not page.startswith(b"<?xml"):
        answer += f" with a web page{_title(page)}"
    if status in (401, 403, 407, 451, 511):
        raise TransportError(
            "blocked", f"{answer}, which the provider itself does not send. {PROXY_ADVICE}"
        )
    if status in _REDIRECTS and reply.next_request:
        onward = reply.next_request.url  # its query may hold a session's secret
        answer += f", which leads to {onward.copy_with(query=None, userinfo=b'')}"
        if onward.netloc != reply.url.netloc and reply.url.host != NOMADS:
            raise TransportError("blocked", f"{answer}, as to a login page. {PROXY_ADVICE}")
    if status in (302, 429, 503):
        pause = reply.headers.get("Retry-After", "")
        raise TransportError(
            "throttled", answer, min(float(pause), LONGEST_PAUSE) if pause.isdigit() else 0
        )
    if status in (200, 416):
        raise TransportError("corrupt", f"{answer} to a request for a byte range")
    raise TransportError("unreachable", answer)


def _from_mirror(url: str, span: Span | None) -> bytes:
    start, end = span or (None, None)
    try:
        with explained("read", url):
            try:
                return bytes(filesystem(url).cat_file(url, start=start, end=end))
            except FileNotFoundError:
                pass
    except EgnError as error:
        raise TransportError("unreachable", str(error)) from None
    raise TransportError("missing", f"{url} does not exist")
