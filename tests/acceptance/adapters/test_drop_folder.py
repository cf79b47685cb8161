import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from d1index.cli.main import main
from d1index.model.errors import SettingsError, Unavailable
from d1index.model.formats import ORE_FORMAT_ID
from d1index.repository import InvalidRequest, WriteSettings
from d1index.repository.ingest import IngestOptions, ingest
from d1index.repository.ingest.drop_folder.submission import open_submission
from d1index.repository.ingest.drop_folder.watching import DropFolder
from d1index.repository.ingest.run import Ingestion
from d1index.views.bags.bag import package_bag
from d1index.views.packages import Packages, ViewSettings
from d1index.views.tree import Tree
from tests.support.server import Server, no_services, segment
from tests.support.services import wait_until
from tests.support.submissions import ADMIN, EML, OTHER, OWNER, repository_at
from tests.support.workers import COMMAND


@pytest.fixture
def drop(tmp_path):
    (folder := tmp_path / "drop").mkdir()
    return folder


@pytest.fixture
def repository(tmp_path):
    return repository_at(tmp_path / "store")


@pytest.fixture
def watch_once(drop, tmp_path, repository, monkeypatch, capsys):
    """Return a function that runs the command as after a restart, and returns each name's status."""
    for name, value in no_services().items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*flags):
        place = ["--store", str(tmp_path / "store"), "--as", OWNER.subject]
        status = main(["ingest", "--watch", str(drop), "--once", "--json", *place, *flags])
        lines = map(json.loads, capsys.readouterr().out.splitlines())
        statuses = {line["name"]: line["status"] for line in lines}
        assert status == (set(statuses.values()) > {"ingested"} or set(statuses.values()) == {"refused"})
        return statuses

    return run


def upload(drop, name, ready=True):
    (drop / name / "raw").mkdir(parents=True)
    (drop / name / "raw/a.csv").write_text(f"{name}\n")
    if ready:
        (drop / f"{name}.ready").touch()
    return drop / name


def outcome(drop, name, kind="receipt"):
    return json.loads((drop / f"{name}.{kind}.json").read_text("utf-8"))


def packages_in(tmp_path):
    return repository_at(tmp_path / "store").list_objects(ADMIN, format_id=ORE_FORMAT_ID).items


@contextmanager
def watching(drop, *flags, env):
    command = [*COMMAND, "ingest", "--watch", drop, *flags]
    with subprocess.Popen(command, env={**os.environ, **no_services(), **env}) as process:
        try:
            yield
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_rsync_uploads_reach_a_node_as_the_tokens_own_private_packages(drop, tmp_path):
    survey = upload(tmp_path, "survey")
    (survey / "held-elsewhere.csv").write_text(
        f"path,size,md5,url\nbig.nc,9,{'0' * 32},https://example.org/b\n"
    )
    with Server(tmp_path / "node") as node:
        (token := tmp_path / "token").write_text(node.token(OWNER.subject))
        with watching(
            drop, "--node", node.base_url, "--token-file", token, env={"XDG_STATE_HOME": str(tmp_path)}
        ):
            subprocess.run(["rsync", "-r", survey, drop], check=True)
            subprocess.run(["rsync", "-t", tmp_path / "survey.ready", drop], check=True)
            wait_until((drop / "survey.receipt.json").exists, what="the receipt")
        package = outcome(drop, "survey")["package"]
        address = f"/d1/api/v1/packages/{segment(package)}"
        assert node.http(OWNER.subject).get(f"{address}/files/raw/a.csv").text == "survey\n"
        assert node.http().get(f"{address}/files/raw/a.csv").status_code == 401
        held = node.http(OWNER.subject).get(f"{address}/members").json()["members"][1]
        assert (held["path"], held["size"], held["checksum"]["value"]) == ("big.nc", 9, "0" * 32)
        assert held["elsewhere"] == {"url": "https://example.org/b", "contact": None}

        (drop / "survey.receipt.json").unlink()
        with watching(
            drop, "--node", node.base_url, "--token-file", token, env={"XDG_STATE_HOME": str(tmp_path)}
        ):
            wait_until((drop / "survey.receipt.json").exists, what="the receipt")
        assert outcome(drop, "survey")["package"] == package
        assert len(repository_at(node.store, read_only=True).list_objects(ADMIN).items) == 4


def test_each_submission_is_taken_once_when_it_is_ready(watch_once, drop, tmp_path):
    upload(drop, "first")
    upload(drop, "unfinished", ready=False)
    shutil.make_archive(drop / "zipped", "zip", upload(tmp_path, "source"))
    (drop / "zipped.ready").touch()
    assert watch_once() == {"first": "ingested", "zipped": "ingested"}
    assert [member["path"] for member in outcome(drop, "zipped")["members"]] == [None, "raw/a.csv"]
    package = outcome(drop, "first")["package"]
    assert watch_once() == {}
    # The watcher was killed before its receipt, and the uploader has since cleared up.
    (drop / "first.receipt.json").unlink()
    shutil.rmtree(drop / "first")
    assert (watch_once(), outcome(drop, "first")["package"]) == ({"first": "ingested"}, package)
    assert len(packages_in(tmp_path)) == 2


def test_a_receipt_of_version_1_is_honoured(watch_once, drop):
    upload(drop, "done")
    watch_once()
    stored = (
        f'{{\n  "version": 1,\n  "submission": "{outcome(drop, "done")["submission"]}",\n  "name": "done"}}'
    )
    (drop / "done.receipt.json").write_text(stored)
    assert (watch_once(), (drop / "done.receipt.json").read_text()) == ({}, stored)


def test_a_refusal_gives_its_reason_and_a_new_marker_tries_again(watch_once, drop):
    (upload(drop, "survey") / "eml.xml").write_bytes(EML)
    (drop / "early.ready").touch()
    assert watch_once("--check-eml") == {"survey": "refused", "early": "refused"}
    assert "raw/a.csv: undescribed-file" in outcome(drop, "survey", "refused")["reason"]
    assert "before its marker" in outcome(drop, "early", "refused")["reason"]
    assert watch_once() == {}
    os.utime(drop / "survey.ready", (1, 1))
    assert (watch_once(), (drop / "survey.refused.json").exists()) == ({"survey": "ingested"}, False)


def test_a_bag_cannot_choose_its_pids_its_owner_or_its_readers(watch_once, drop, repository, tmp_path):
    elsewhere = repository_at(tmp_path / "elsewhere")
    ingest(elsewhere, OTHER, upload(tmp_path, "theirs"), IngestOptions(public=True, pid="chosen"))
    tree = Tree(Packages(elsewhere, ViewSettings(cache_dir=tmp_path)), ADMIN)
    (drop / "bag.zip").write_bytes(b"".join(package_bag(tree, "chosen").chunks()))
    (drop / "bag.zip.ready").touch()
    assert watch_once() == {"bag.zip": "ingested"}
    receipt = outcome(drop, "bag.zip")
    stored = [repository.find(pid) for pid in (receipt["package"], *(m["pid"] for m in receipt["members"]))]
    assert {(meta.rights_holder, meta.submitter, tuple(meta.rules)) for meta in stored} == {
        (OWNER.subject, OWNER.subject, ())
    }
    assert repository.find("chosen") is None


def test_no_link_is_followed_and_no_receipt_is_written_through_one(watch_once, drop, tmp_path):
    private = upload(tmp_path, "private", ready=False)
    (upload(drop, "inner") / "b.csv").symlink_to(private / "raw/a.csv")
    (drop / "whole").symlink_to(private)
    (drop / "whole.ready").touch()
    os.link(private / "raw/a.csv", upload(drop, "hard") / "b.csv")
    os.mkfifo(upload(drop, "pipe") / "b.csv")
    upload(drop, "good")
    (drop / "good.receipt.json").symlink_to(private / "raw/a.csv")
    (drop / "inner.refused.json").symlink_to(private / "new")
    os.mkfifo(drop / "pipe.refused.json")
    assert watch_once() == {
        "good": "ingested",
        **dict.fromkeys(("inner", "whole", "hard", "pipe"), "refused"),
    }
    assert all("link" in outcome(drop, name, "refused")["reason"] for name in ("inner", "whole", "hard"))
    assert ((private / "raw/a.csv").read_text(), os.listdir(private)) == ("private\n", ["raw"])
    assert [outcome(drop, "good")["package"]] == [summary.pid for summary in packages_in(tmp_path)]


def test_a_folder_that_becomes_a_link_after_the_listing_is_not_followed(drop, tmp_path):
    survey, root = upload(drop, "survey"), os.open(drop, os.O_RDONLY)
    with open_submission(root, "survey", "id", IngestOptions(), WriteSettings()) as source:
        (survey / "raw").rename(tmp_path / "moved")
        (survey / "raw").symlink_to(tmp_path / "moved")
        with pytest.raises(InvalidRequest, match="it is a link"):
            list(source.read_each(source.items, 100))
    os.close(root)


def test_an_outage_is_no_refusal_and_holds_up_no_other_submission(drop, repository, watch_once):
    class DownAtFirst:
        calls = 0

        def has(self, pid):
            return False

        def ingest(self, source, options, place):
            self.calls += 1
            if self.calls == 1:
                raise Unavailable("The node is down.")
            return Ingestion(repository, OWNER, source, options).run()

    os.utime(f"{upload(drop, 'first')}.ready", (1, 1))
    upload(drop, "second")
    with DropFolder(drop, IngestOptions(), WriteSettings(), lambda _: None) as folder:
        assert [each.status for each in folder.take_ready(DownAtFirst())] == ["postponed", "ingested"]
        with pytest.raises(SettingsError, match="is watching"):
            DropFolder(drop, IngestOptions(), WriteSettings(), lambda _: None)
    assert (list(drop.glob("first.re*.json")), watch_once()) == ([], {"first": "ingested"})


@pytest.mark.parametrize(("flags", "cause"), [([], "--as"), (["--as", "CN=a", "--link"], "--link cannot")])
def test_a_watcher_never_acts_as_the_administrator_or_links(drop, tmp_path, capsys, flags, cause):
    assert main(["ingest", "--watch", str(drop), "--once", "--store", str(tmp_path / "s"), *flags]) == 2
    assert cause in capsys.readouterr().err
