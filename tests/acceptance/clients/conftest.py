"""A whole site, with a worker, for DataONE's real clients."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.server import Server
from tests.support.services import delete_from_broker, unique_name
from tests.support.workers import Site

GROUPS = """
groups:
  CN=kelp-lab,DC=dataone,DC=org: [http://orcid.org/0000-0000-0000-0001, http://orcid.org/0000-0000-0000-0002]
names:
  http://orcid.org/0000-0000-0000-0001: Alice Alga
  http://orcid.org/0000-0000-0000-0002: Bob Boat
"""


@pytest.fixture(scope="session")
def peer_folder():
    """A function that returns the folder which a variable names."""

    def named(variable):
        if not os.environ.get(variable):
            pytest.skip(f"{variable} is not set")
        return Path(os.environ[variable])

    return named


@pytest.fixture(scope="module")
def open_site(tmp_path_factory, core_pool, broker_server, broker_prefix):
    """A function that gives a site and its server, started with some more flags once `fill` has run."""

    @contextmanager
    def opened(*flags, fill=None, worker=True):
        folder, solr_url, queue = (
            tmp_path_factory.mktemp("clients"),
            core_pool.lend(),
            unique_name(broker_prefix),
        )
        broker = {
            "D1INDEX_BROKER_URL": broker_server.url,
            "D1INDEX_EXCHANGE": f"{queue}-x",
            "D1INDEX_QUEUE": queue,
        }
        (folder / "groups.yaml").write_text(GROUPS)
        with Site(folder, solr_url, broker) as site:
            if fill:
                fill(site)
            if worker:
                site.worker()
            with Server(
                folder / "server", "--groups-file", folder / "groups.yaml", *flags, env=site.env
            ) as server:
                yield site, server
                assert "Traceback" not in server.log
        core_pool.take_back(solr_url)
        delete_from_broker(broker_server.url, [queue], [f"{queue}-x"])

    return opened
