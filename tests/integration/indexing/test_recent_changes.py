"""`audit --changed-since`, which asks CephFS what has changed."""

import os
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from d1index.storage.recent_changes import recent_changes
from tests.support.indexed import Indexed
from tests.support.objects import TEAM, Thing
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
