import json
import os
import pty
import shutil
import subprocess
from contextlib import suppress

import pytest

from d1index.cli.grants import parse_rules
from d1index.model.errors import SettingsError
from d1index.repository.ingest import ingest, remote
from tests.support.corpus import missing
from tests.support.objects import package
from tests.support.server import no_services
from tests.support.submissions import (
    ADMIN,
    ANONYMOUS,
    EML,
    OTHER,
    OWNER,
    bytes_at,
    folder_of,
    pids_in,
    put,
    refusing_port,
    repository_at,
    tree_of,
    zip_of,
)
from tests.support.workers import COMMAND, run_d1index

FILES = {
    "births.csv": b"a,b\n",
    "R&D #1/100%25 caf\u00e9.csv": b"a,b\n",
    "R&D #1/e\u0301mpty": b"",
    "100%": b"x",
}


@pytest.fixture
def env(tmp_path):
    """A store that does not exist yet, and a broker that is down."""
    with refusing_port() as port:
        broker = f"amqp://127.0.0.1:{port}/"
        yield {
            "D1INDEX_STORE": str(tmp_path / "store"),
            "D1INDEX_BROKER_URL": broker,
            "XDG_CACHE_HOME": str(tmp_path),
        }


def reported(env, *arguments, **options):
    done = run_d1index(env, *arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_ingest_needs_nothing_set_up(env, tmp_path):
    folder = folder_of(tmp_path / "files", FILES)
    assert reported(env, "ingest", folder, "--dry-run")["dry_run"]
    assert not (tmp_path / "store").exists()
    report = reported(env, "ingest", folder, "--public")
    repository = repository_at(tmp_path / "store", read_only=True)
    assert repository.system_metadata(ANONYMOUS, report["series_id"]).identifier == report["package"]
    assert {member["pid"] for member in report["members"]} == pids_in(repository) - {report["package"]}
    assert (tree_of(repository, report["package"]), report["events_waiting"]) == (FILES, True)


def test_refusals_have_a_status_and_a_cause_and_create_no_store(env, tmp_path):
    folder = folder_of(tmp_path / "files", FILES)
    for arguments, status, words in [
        ([zip_of(tmp_path / "a.zip", {"../up": b""})], 1, "'../up' is refused"),
        ([tmp_path / "nothing"], 2, "There is no file or folder"),
        ([folder, "--store", folder], 2, "is not a HashStore"),
    ]:
        done = run_d1index(env, "ingest", *arguments)
        assert (done.returncode, words in done.stderr, done.stdout) == (status, True, ""), done.stderr
    assert not (tmp_path / "store").exists()
    assert not (folder / "hashstore.yaml").exists()


def test_a_terminal_shows_bytes_and_the_time_left(env, tmp_path):
    ours, theirs = pty.openpty()
    folder = folder_of(tmp_path / "files", {"large.bin": bytes(3_000_000)})
    environment, shown = {**os.environ, **env, "TERM": "xterm", "COLUMNS": "100"}, b""
    with subprocess.Popen(
        [*COMMAND, "ingest", folder], env=environment, stdout=subprocess.PIPE, stderr=theirs
    ) as run:
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                shown += chunk
        os.close(ours)
        assert b"Package:   urn:uuid:" in run.stdout.read()
    assert b"3.0/3.0 MB" in shown
    assert b"0:00:00" in shown


@pytest.mark.parametrize("version", ["1.0", "0.97"])
def test_an_exported_bag_ingests_into_another_store_as_the_same_package(env, tmp_path, version):
    first = repository_at(tmp_path / "first")
    inner = ingest(first, OWNER, folder_of(tmp_path / "inner", {**FILES, "eml.xml": EML}))
    put(first, "outer-eml", EML + b"\n", format_id=first.find(inner.metadata).format_id)
    outer = package("outer", ["outer-eml", inner.package], [("outer-eml", inner.package)])
    put(first, "outer", outer.content, format_id=outer.format_id, series_id="series")
    flags = ["--store", tmp_path / "first", "--bagit", version]
    assert run_d1index(env, "export", "outer", tmp_path / "bag.zip", *flags).returncode == 0

    assert reported(env, "ingest", tmp_path / "bag.zip")["package"] == "outer"
    second = repository_at(tmp_path / "store")
    assert pids_in(second) == pids_in(first)
    for pid in pids_in(first):
        assert bytes_at(second, pid) == bytes_at(first, pid)
        assert second.find(pid).format_id == first.find(pid).format_id
        if version == "1.0":
            assert second.system_metadata_xml(ADMIN, pid) == first.system_metadata_xml(ADMIN, pid)
    assert all(second.objects.annotations(m.pid) == first.objects.annotations(m.pid) for m in inner.members)


def test_an_rclone_remote_is_read_like_a_folder(tmp_path, monkeypatch):
    if not shutil.which("rclone"):
        missing("rclone is not installed")
    files = {**FILES, "streamed #1.bin": bytes(100)}
    zip_of(folder_of(tmp_path / "drive/survey", files).with_suffix(".zip"), FILES)
    (tmp_path / "rclone.conf").write_text(f"[drive]\ntype = alias\nremote = {tmp_path / 'drive'}\n")
    monkeypatch.setenv("RCLONE_CONFIG", str(tmp_path / "rclone.conf"))
    monkeypatch.setattr(remote, "_GROUP_BYTES", 50)
    repository = repository_at(tmp_path / "store")
    assert tree_of(repository, ingest(repository, OWNER, "drive:survey").package) == files
    assert tree_of(repository, ingest(repository, OWNER, "drive:survey.zip").package) == FILES
    with pytest.raises(remote.Unavailable, match="rclone cannot read drive:nothing"):
        ingest(repository, OWNER, "drive:nothing")


def test_access_changes_a_package_or_a_list_with_the_callers_rights(env, tmp_path):
    repository = repository_at(tmp_path / "store")
    report = ingest(repository, OWNER, folder_of(tmp_path / "files", FILES))
    whole = ["access", "--package", report.series_id, "--public", "--grant", f"{OTHER.subject}:write"]
    refused = run_d1index(env, *whole, "--as", OTHER.subject)
    assert (refused.returncode, "lacks the read permission" in refused.stderr) == (1, True)
    assert set(reported(env, *whole, "--dry-run")["changed"]) == pids_in(repository)
    assert repository.list_objects(ANONYMOUS).total == 0
    assert set(reported(env, *whole, "--as", OWNER.subject)["changed"]) == pids_in(repository)
    (tmp_path / "pids.txt").write_bytes(f"{report.package} \r\n\r\n{report.metadata}".encode("utf-16"))
    assert len(reported(env, "access", "--pids-from", tmp_path / "pids.txt", "--private")["changed"]) == 2
    assert (repository.list_objects(ANONYMOUS).total, repository.list_objects(OTHER).total) == (4, 6)


def test_a_subject_may_hold_colons_but_a_misspelt_permission_is_refused():
    texts = [OTHER.subject, "urn:node:KNB", "CN=a,DC=org:Write", f"{OTHER.subject}2:changePermission"]
    assert list(parse_rules(texts).items()) == [
        (OTHER.subject, "read"),
        ("urn:node:KNB", "read"),
        ("CN=a,DC=org", "write"),
        (f"{OTHER.subject}2", "changePermission"),
    ]
    with pytest.raises(SettingsError, match="'wirte'"):
        parse_rules(["public:wirte"])


@pytest.mark.parametrize("command", [("access", "pid", "--grant"), ("ingest", ".", "--grant")])
def test_a_miswritten_public_is_refused(tmp_path, command):
    done = run_d1index(no_services(), *command, "Public", "--store", tmp_path / "store")
    assert (done.returncode, "Write public" in done.stderr) == (2, True)
