"""A store that 2c2d078 wrote opens whole: its objects, its log, and the work that it left unfinished."""

import pytest
from lxml import etree

from d1index import open_package
from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.repository import IdentifierNotUnique
from tests.support.server import ADMINISTRATOR, Server
from tests.support.submissions import ADMIN, OWNER, bytes_at, described, put, repository_at
from tests.support.workers import run_d1index

PACKAGE = "urn:uuid:6bfcbb4e-3680-48ad-9ccf-c1569c2b28c1"
UPLOAD = "/d1/api/v1/uploads/aeb3af06d877b181a966d172d3152abe"


@pytest.fixture
def root(version_1, tmp_path):
    return version_1.unpack("store.json", tmp_path / "store")


def test_objects_series_and_packages_read_as_they_were_written(root):
    with repository_at(root, read_only=True) as repository:
        assert (bytes_at(repository, "table.1"), repository.head("table")) == (b"table.1", "table.2")
        assert repository.list_objects(ADMIN).total == 5
    table = open_package(PACKAGE, store=root, subject=OWNER.subject) / "raw" / "a.csv"
    assert table.read_bytes() == b"a,b\n1,2\n"


def test_an_unfinished_transaction_is_finished_and_a_deleted_pid_stays_taken(root):
    with repository_at(root) as repository:
        assert (repository.find("unfinished.1"), repository.recover()) == (None, 1)
        assert [bytes_at(repository, f"unfinished.{n}") for n in (1, 2)] == [b"unfinished.1", b"unfinished.2"]
        assert repository.list_objects(ADMIN).total == 7
        with pytest.raises(IdentifierNotUnique):
            put(repository, "gone")
    assert run_d1index({}, "store", "check", "--fixity", "--store", root).returncode == 0


def test_a_server_has_the_log_and_resumes_a_half_sent_upload(root, tmp_path):
    with Server(tmp_path / "server", store=root) as server:
        log = etree.fromstring(server.http(ADMINISTRATOR).get("/d1/mn/v2/log").content)
        entries = {(entry.findtext("identifier"), entry.findtext("event")) for entry in log}
        assert entries >= {
            ("table.1", "create"),
            ("table.1", "read"),
            ("gone", "delete"),
            (PACKAGE, "create"),
        }

        http, tus = server.http(OWNER.subject), {"Tus-Resumable": "1.0.0"}
        assert http.head(UPLOAD, headers=tus).headers["Upload-Offset"] == "3"
        rest = {**tus, "Upload-Offset": "3", "Content-Type": "application/offset+octet-stream"}
        assert http.patch(UPLOAD, headers=rest, content=b"def").status_code == 204
        form = {
            "pid": (None, "resumed"),
            "upload": (None, server.url + UPLOAD),
            "sysmeta": ("sysmeta.xml", serialize_sysmeta(described("resumed", b"abcdef"))),
        }
        assert http.post("/d1/mn/v2/object", files=form).status_code == 200
        assert http.get("/d1/mn/v2/object/resumed").content == b"abcdef"
