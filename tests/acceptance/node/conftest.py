from functools import partial

import pytest

from d1index.maintenance import leftovers, node_comparison
from d1index.repository.ingest.to_node import withdrawing
from hashstore.interface import Backoff
from tests.support.fault_proxy import FaultProxy
from tests.support.nodes import run_here, running_node
from tests.support.server import no_services

_REAL = pytest.param("metacat", marks=pytest.mark.peer)


@pytest.fixture(scope="session")
def key_file(tmp_path_factory):
    return tmp_path_factory.mktemp("key") / "signing-key"


@pytest.fixture(scope="session", params=["double", "own", _REAL])
def node(request, tmp_path_factory, key_file):
    """Each kind of node in turn. It is shared, so a test uses pids of its own."""
    with running_node(request.param, tmp_path_factory.mktemp(request.param), key_file) as running:
        yield running


@pytest.fixture(scope="session", params=["double", _REAL])
def metacat(request, tmp_path_factory, key_file):
    with running_node(request.param, tmp_path_factory.mktemp(request.param), key_file) as running:
        yield running


@pytest.fixture
def double(tmp_path, key_file):
    """An empty double of the test's own."""
    (tmp_path / "double").mkdir()
    with running_node("double", tmp_path / "double", key_file) as running:
        yield running


@pytest.fixture
def proxy_to():
    proxies = []

    def start(node):
        proxies.append(FaultProxy(node.url).__enter__())
        return proxies[-1]

    yield start
    for proxy in proxies:
        proxy.__exit__()


@pytest.fixture
def d1index(capsys, monkeypatch, tmp_path):
    """Runs a command here, with its journals in the test's folder, no services, and no long pauses."""
    for name, value in {**no_services(), "XDG_STATE_HOME": str(tmp_path / "state")}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(Backoff, "sleep", lambda _: None)
    for module in (leftovers, node_comparison):
        monkeypatch.setattr(module, "_SECONDS_BEFORE_SECOND_LOOK", 0)
    monkeypatch.setattr(withdrawing, "_SECONDS_FOR_AN_UPLOAD_TO_END", 0.1)
    return partial(run_here, capsys)
