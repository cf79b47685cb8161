"""`audit --changed-since`, which asks CephFS what has changed."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from d1index.storage.recent_changes import recent_changes
from tests.support.indexed import Indexed
from tests.support.objects import TEAM, Thing
from tests.support.server import Server
from tests.support.services import wait_until


def test_a_store_that_is_not_on_cephfs_is_refused(site):
    done = site.run("audit", "--changed-since", "2025-01-01")
    assert (done.returncode, "is not on CephFS" in done.stderr) == (2, True)


def test_only_folders_that_changed_are_entered(site, monkeypatch):
    site.put(*(Thing(f"file{number}") for number in range(50)))
    digests = {pid: site.store.layout.digest(pid) for pid in site.things}
    asked = []

    def change_time(path, name):
        """As CephFS answers: seconds, a dot and nanoseconds, of the latest change below."""
        asked.append(path)
        above = f"{site.sysmeta_path('file7')}".startswith(path)
        return b"2000.090000001" if above else b"1000.090000001"

    monkeypatch.setattr(os, "getxattr", change_time)
    found = recent_changes(site.store, "", since=1500, threads=1)
    assert found.changed == [digests.pop("file7")]
    assert all(digest.startswith(tuple(found.unchanged)) for digest in digests.values())
    assert len(asked) < 56


@pytest.mark.parametrize("digits", [1, 2, 3, 4])
def test_folders_that_other_prefixes_share_are_not_listed(site, monkeypatch, digits):
    site.put(Thing("file"))
    digest, listed, children = site.store.layout.digest("file"), [], site.store.backend.children
    monkeypatch.setattr(os, "getxattr", lambda path, _: os.stat(path) and b"2000.0")
    monkeypatch.setattr(
        site.store.backend, "children", lambda folder: listed.append(folder) or children(folder)
    )
    assert recent_changes(site.store, digest[:digits], since=1500, threads=1).changed == [digest]
    assert all(folder.replace("/", "").startswith(f"metadata{digest[:digits]}") for folder in listed)


def test_a_node_names_the_pids_of_a_reindex_and_the_changes_of_an_audit(site, tmp_path):
    old, recent = Thing("old"), Thing("recent", modified="2025-06-01T00:00:00.000Z")
    site.put(old, recent, Thing("private", readers=(TEAM,)))
    with Server(tmp_path / "server", "--read-only", store=site.root) as server:
        node = ["--node", server.base_url]
        found = site.report("audit", "--grace", "0", "--changed-since", "2025-05-01", *node, status=1)
        assert [(each["pid"], each["kind"]) for each in found["findings"]] == [("recent", "missing")]
        assert site.report("reindex", "--direct", "--pids-from-node", *node)["written"] == 2
    assert site.documents().keys() == {"old", "recent"}


def test_one_lost_delete_among_recent_changes_is_repaired(site):
    site.add(*(Thing(f"file{number}") for number in range(12)))
    site.clear("file2")
    # The removal is the only recent change, so that nothing that the audit looks at is in the store.
    program = f"""
import os, sys
from d1index.cli.main import main
os.getxattr = lambda path, _: b"2000.0" if {str(site.sysmeta_path("file2"))!r}.startswith(path) else b"1000.0"
sys.exit(main())
"""
    flags = ["--changed-since", "1970-01-01T00:25:00", "--margin", "0", "--grace", "0", "--repair", "--json"]
    done = subprocess.run(
        [sys.executable, "-c", program, "audit", *flags], env=os.environ | site.env, capture_output=True
    )
    report = json.loads(done.stdout)
    assert (done.returncode, report["objects"], report["repaired"]) == (0, 0, 1)
    assert "file2" not in site.as_a_rebuild()


@pytest.mark.ceph
def test_additions_changes_and_removals_are_found_through_another_mount(ceph, solr_url, broker_env):
    with (
        ceph.mount() as writer,
        ceph.mount(read_only=True) as reader,
        Indexed(writer / "recent", solr_url, broker_env) as site,
    ):
        site.add(*(Thing(f"file{number}") for number in range(40)))
        time.sleep(3)
        since = datetime.now(UTC).isoformat()
        site.put(Thing("new"), replace(site.things["file1"], readers=(TEAM,)))
        site.store.delete_object("file2")
        flags = ["--store", reader / "recent/store", "--changed-since", since, "--margin", "0"]

        def report():
            done = site.run("audit", "--json", "--grace", "0", *flags)
            return done.stdout.count('"pid"') == 3 and site.report("audit", "--grace", "0", *flags, status=1)

        found = wait_until(report, 90)
    kinds = {finding["pid"]: finding["kind"] for finding in found["findings"]}
    assert (kinds, found["objects"]) == ({"new": "missing", "file1": "outdated", "file2": "surplus"}, 2)
