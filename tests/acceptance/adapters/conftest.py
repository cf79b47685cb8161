import pytest

from tests.support.packages import Shelves
from tests.support.server import Server


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Shelves(tmp_path_factory.mktemp("adapters"))


@pytest.fixture(scope="module")
def server(store):
    with Server(store.folder / "server", store=store.path, env=store.env) as running:
        yield running
