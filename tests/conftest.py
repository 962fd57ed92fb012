"""Every test runs offline, with telemetry off, dummy credentials and a throwaway Prefect home."""

import uuid

import pytest

from tests.support import environment

environment.isolate()

from tests.support import servers  # noqa: E402

SERVICE_FIXTURES = {"moto", "prefect_server", "webhook"}


def pytest_itemcollected(item):
    """Mark each test by what its fixtures need, so that `make quick` can leave it out."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if "real" in item.fixturenames:
        item.add_marker("real_data")
    if SERVICE_FIXTURES & set(item.fixturenames) or parameters.get("place") == "s3":
        item.add_marker("service")


@pytest.fixture(scope="session")
def real():
    if environment.REAL_DATA is None:
        pytest.skip("needs the real data: set EGN_REAL_DATA to its folder")
    return environment.REAL_DATA


@pytest.fixture(scope="session")
def moto():
    with servers.moto() as url:
        yield url


@pytest.fixture
def bucket(moto, monkeypatch):
    """The s3:// URL of a new bucket on moto."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    return servers.make_bucket(moto, f"b-{uuid.uuid4().hex}")


@pytest.fixture(params=["folder", "s3"])
def place(request, tmp_path):
    """Where a store goes. A test that takes this runs on a folder and on S3."""
    if request.param == "folder":
        return str(tmp_path / "store")
    return request.getfixturevalue("bucket") + "/store"


@pytest.fixture(scope="session")
def prefect_server():
    with servers.prefect() as url:
        yield url


@pytest.fixture
def prefect(prefect_server, monkeypatch):
    """Commands started by this test use a Prefect server on loopback."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_server)
    return prefect_server


@pytest.fixture
def webhook(monkeypatch):
    """The alerts received."""
    with servers.webhook() as (url, received):
        monkeypatch.setenv("EGN_WEBHOOK_URL", url)
        yield received
