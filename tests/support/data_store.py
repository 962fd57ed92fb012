"""A stand-in for the ECMWF Data Store, which the real client can talk to."""

import json
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cache

from egn_core.demo.grib_writer import CONVENTIONS, Encoder
from tests.support.providers import weather
from tests.support.servers import Reply, http_server

TOKEN = "test-token-41c9"
SOURCES = {"cwao": "cmc", "kwbc": "ncep", "ecmf": "ecmwf"}


def tigge_run(source, run, members, steps, box=(-76, 46, -66, 56), degrees=0.5):
    """At every centre, 6 h extremes and totals from step 0 in kg m-2."""
    convention = CONVENTIONS[source]._replace(
        numbers=(0, 0, 52), millimetres_per_unit=1, packing="grid_simple", degrees=degrees
    )
    encoder, messages = Encoder(convention, run, box), []
    for member in members:
        for step in steps:
            for variable in ("tmax", "tmin", "precip"):
                window = (0 if variable == "precip" else step - 6, step)
                values = weather(source, run, variable, member, window, encoder.lon, encoder.lat)
                messages.append(encoder.message(variable, member, window, values))
    return b"".join(messages)


def days_of(dates):
    """`a/b` is a range, and several go in a list. Anything else is a ValueError."""
    days = []
    for text in [dates] if isinstance(dates, str) else dates:
        first, last = map(date.fromisoformat, text.split("/") if "/" in text else [text] * 2)
        days += [first + timedelta(n) for n in range((last - first).days + 1)]
    return days


def _reply(status, content):
    return Reply(status, json.dumps(content).encode(), {"Content-Type": "application/json"})


class DataStore:
    """`jobs` holds the requests that joined the queue, with their `status` and `problem`.

    `absent` and `damaged` hold (day, type) pairs, each of which fails a whole job. The next
    `rejections` jobs meet a full queue, as does any that comes while another is unfinished. Jobs
    of the types in `held` stay in the queue. One of over `most_days` is refused at once.
    """

    def __init__(self):
        self.jobs, self.downloads, self.polls, self.url = [], [], [], None
        self.absent, self.damaged, self.held = set(), set(), set()
        self.rejections, self.most_days, self.rule = 0, 31, lambda request: None
        self.words_of_absence = (
            "MARS has returned an error, please check your selection.\nRequest submitted to the "
            "MARS server:\n{request}\nFull error message:\nmars - ERROR - Expected 90, got 72.\n"
            "mars - ERROR - Request failed"
        )
        self.result = cache(self._result)

    def _result(self, number):
        job = self.jobs[number]
        north, west, south, east = map(float, job["area"].split("/"))
        members = [*map(int, job.get("number", "0").replace("all", "1/2").split("/"))]
        steps, grid = [*map(int, job["step"].split("/"))], float(job["grid"].split("/")[0])
        source, box = SOURCES[job["origin"]], (west, south, east, north)
        return b"".join(
            tigge_run(source, r, members, steps, box, grid) for r in days_of(job["date"])
        )

    def _submit(self, job):
        try:
            parts = {(day, job["type"]) for day in days_of(job["date"])}
        except ValueError:
            problem = {"title": "invalid request", "detail": "Date ranges must be of the form ..."}
            return _reply(400, problem)
        if len(parts) > self.most_days:
            return _reply(403, {"title": "cost limits exceeded", "detail": "Reduce your selection"})
        outcome, text = "successful", None
        if self.rejections or any(other["status"] == "accepted" for other in self.jobs):
            outcome, self.rejections = "rejected", max(self.rejections - 1, 0)
            text = "Number queued requests for this dataset is temporarily limited"
        elif job["origin"] not in SOURCES:
            outcome, text = "failed", "Request has not produced a valid combination of values"
        elif parts & self.damaged:
            outcome, text = "failed", "MARS has returned an error, please check your selection"
        elif parts & self.absent:
            outcome, text = "failed", self.words_of_absence.format(request=json.dumps(job) * 9)
        status = "rejected" if outcome == "rejected" else "accepted"
        self.jobs.append(job | {"status": status, "outcome": outcome, "problem": text})
        return self._describe(len(self.jobs) - 1)

    def _describe(self, number):
        link = f"{self.url}/retrieve/v1/jobs/{number}"
        links = [{"rel": rel, "href": link} for rel in ("monitor", "self")]
        links.append({"rel": "results", "href": f"{link}/results"})
        status = self.jobs[number]["status"]
        return _reply(200, {"jobID": str(number), "status": status, "links": links, "metadata": {}})

    def _job(self, method, number, results):
        job = self.jobs[number]
        if method == "DELETE":
            job["status"] = "dismissed"
        if job["status"] == "expired":
            return _reply(404, {"title": "job not found"})
        if results and job["problem"]:
            verb = "been rejected" if job["status"] == "rejected" else "failed"
            return _reply(400, {"title": f"The job has {verb}", "traceback": job["problem"]})
        if results:
            asset = {"href": f"{self.url}/download/{number}", "file:size": len(self.result(number))}
            return _reply(200, {"asset": {"value": asset | {"type": "application/x-grib"}}})
        self.polls.append(number)
        reply = self._describe(number)
        if job["status"] == "accepted" and job["type"] not in self.held:
            job["status"] = job["outcome"]
        return reply

    def answer(self, request):
        if reply := self.rule(request):
            return reply
        root, *path = request.path.partition("?")[0].strip("/").split("/")
        if root != "api":  # one of the sister stores
            return _reply(404, {"title": "process not found", "detail": "dataset not found"})
        if path[0] == "download":
            self.downloads += [int(path[1])] * (request.method == "GET")
            return Reply(200, self.result(int(path[1])))
        if path[0] != "catalogue" and request.headers.get("PRIVATE-TOKEN") != TOKEN:
            return _reply(401, {"title": "Authentication failed"})
        if path[-1] == "execution":
            return self._submit(json.loads(request.body)["inputs"])
        if "jobs" in path:
            return self._job(request.method, int(path[3]), path[-1] == "results")
        return _reply(200, {"id": "tigge-forecasts", "messages": [], "links": []})

    @contextmanager
    def running(self):
        with http_server(self.answer) as url:
            self.url = f"{url}/api"
            yield self
