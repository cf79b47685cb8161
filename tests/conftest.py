"""Real services for every test, and an environment that tells a test nothing.

`solr_server` and `broker_server` are shared, so a test that kills, freezes or reconfigures a service
starts its own with `d1index.local`. See docs/how-to/development.md for using servers that already run.
"""

import logging
import os
import secrets
import shlex
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from hypothesis import HealthCheck, settings

from d1index.local import LocalBroker, LocalSolr
from d1index.local.cores import Cores
from tests.support.ceph import Gateway, LocalCeph
from tests.support.corpus import NO_SHARED
from tests.support.services import CorePool, RunningBroker, delete_from_broker, unique_name

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

_SETTINGS = ("D1INDEX_", "DATAONE_INDEXER_", "AWS_", "KUBERNETES_SERVICE_HOST")
_FOR_THE_TESTS = ("D1INDEX_TEST_", "D1INDEX_LOCAL_SERVICES")


def pytest_configure():
    for name in list(os.environ):
        if name.startswith(_SETTINGS) and not name.startswith(_FOR_THE_TESTS):
            del os.environ[name]
    os.environ.update(
        AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull
    )


def _fail_a_skip_in_ci(report):
    excused = hasattr(report, "wasxfail") or NO_SHARED in str(report.longrepr)
    if os.environ.get("CI") and report.skipped and not excused:
        report.outcome, report.longrepr = "failed", f"Nothing may skip in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.fixture(autouse=True)
def own_log_settings():
    """Undo the log levels and the handler that a command sets when a test runs it in this process."""
    root, ours = logging.getLogger(), logging.getLogger("d1index")
    levels, handlers = (root.level, ours.level), root.handlers[:]
    yield
    root.setLevel(levels[0])
    ours.setLevel(levels[1])
    for handler in root.handlers[:]:
        if type(handler) is logging.StreamHandler and handler not in handlers:
            root.removeHandler(handler)


@pytest.fixture(scope="session")
def solr_server():
    """A Solr with `url`, `create_core` and `drop_core`. Name cores with `unique_name`."""
    if url := os.environ.get("D1INDEX_TEST_SOLR_URL"):
        yield Cores(url)
    else:
        with LocalSolr(heap="2g") as solr:
            yield solr


@pytest.fixture(scope="session")
def broker_server():
    """A RabbitMQ with `url` and `ctl`."""
    if url := os.environ.get("D1INDEX_TEST_BROKER_URL"):
        yield RunningBroker(url, shlex.split(os.environ.get("D1INDEX_TEST_RABBITMQCTL", "")))
    else:
        with LocalBroker() as broker:
            yield broker


@pytest.fixture(scope="session")
def core_pool(solr_server):
    pool = CorePool(solr_server)
    yield pool
    pool.close()


@pytest.fixture
def solr_url(core_pool):
    """The URL of an empty core that no other test is using."""
    url = core_pool.lend()
    yield url
    core_pool.take_back(url)


@pytest.fixture(scope="session")
def broker_prefix(broker_server):
    """The start of every queue's and exchange's name in this run."""
    prefix = unique_name()
    yield prefix
    # Only rabbitmqctl can list the queues that workers added. It is slow, so it runs once.
    if isinstance(broker_server, RunningBroker):
        broker_server.delete_all_named(prefix)


@pytest.fixture
def broker_env(broker_server, broker_prefix):
    """The variables that give a command an exchange and a queue of this test's own."""
    queue = unique_name(broker_prefix)
    exchange = f"{queue}-exchange"
    yield {"D1INDEX_BROKER_URL": broker_server.url, "D1INDEX_EXCHANGE": exchange, "D1INDEX_QUEUE": queue}
    delete_from_broker(broker_server.url, [queue], [exchange])


@pytest.fixture(scope="session")
def ceph():
    with LocalCeph() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def gateway(request):
    """Ceph's S3 gateway. One that runs already is named as http://ACCESS_KEY:SECRET_KEY@HOST:PORT."""
    if url := os.environ.get("D1INDEX_TEST_S3_URL"):
        parts = urlsplit(url)
        return Gateway(f"{parts.scheme}://{parts.hostname}:{parts.port}", parts.username, parts.password)
    return request.getfixturevalue("ceph").gateway()


@pytest.fixture(scope="session")
def s3_bucket(gateway):
    from tests.support.s3 import S3Site

    return S3Site.in_new_bucket(gateway)


@pytest.fixture
def s3_site(s3_bucket):
    """An empty prefix, for a store of this test's own."""
    return s3_bucket.below(f"{secrets.token_hex(6)}/store")


@pytest.fixture(scope="session", autouse=True)
def _own_cache_folder(tmp_path_factory):
    """Keep the catalogues of the tests' stores out of the user's cache, in child processes too."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "d1index").absolute()
    own = tmp_path_factory.mktemp("cache") / "d1index"
    own.mkdir()
    # Solr's jars and Helm take minutes to get, so those stay shared.
    for tool in (*users.glob("solr*"), *users.glob("runner-*"), *users.glob("helm-*")):
        (own / tool.name).symlink_to(tool)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(own.parent))
        yield
