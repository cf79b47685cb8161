import hashlib
import re
from dataclasses import replace

import pytest

from d1index.indexing.explain import explain
from d1index.local import free_port
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.objects import TEAM, Thing, dataset, package

QUICK = ("audit", "--grace", "0")


@pytest.fixture
def site(site):
    files = [f"file{number}" for number in range(14)]
    site.index(
        *site.put(
            *(Thing(pid, content=pid.encode()) for pid in files),
            Thing("held-elsewhere", content=None),
            dataset("m", series_id="series"),
            package(
                "r", ["m", "absent", *files], [("m", pid) for pid in files], derived=[("file1", "file0")]
            ),
            package("by-series", ["series"]),
        )
    )
    return site


def found(report):
    return {finding["pid"]: finding["kind"] for finding in report["findings"]}


def change_by_hand(site, pid, **fields):
    site.solr.add([{"id": pid, **fields}], fieldUpdates=dict.fromkeys(fields, "set"))


def test_a_sound_index_has_no_findings_and_is_not_written_to(site):
    before = site.versions()
    assert found(site.report(*QUICK)) == found(site.report(*QUICK, "--deep", "--repair")) == {}
    assert site.versions() == before


def test_missing_outdated_and_surplus_documents_are_found_and_mended(site):
    site.solr.delete(id="file1")
    site.solr.add(
        [
            {"id": "stranger", "isPublic": True},
            {"id": "orphan", "isPlaceHolder_b": True, "resourceMap": "gone"},
        ]
    )
    site.put(replace(site.things["file2"], readers=(TEAM,)))
    site.clear("file3")
    damage = {
        "file1": "missing",
        "file2": "outdated",
        "file3": "surplus",
        "stranger": "surplus",
        "orphan": "surplus",
    }
    assert found(site.report(*QUICK, status=1)) == damage
    assert site.report(*QUICK, "--repair")["repaired"] == 5
    assert site.as_a_rebuild()["file1"]["prov_wasDerivedFrom"] == ["file0"]


def test_a_deep_audit_finds_and_mends_any_field_or_link(site):
    change_by_hand(site, "m", title="Defaced")
    change_by_hand(site, "file4", resourceMap=["by-series"], isDocumentedBy=["nobody"])
    change_by_hand(site, "file5", readPermission=["public", "CN=intruder"])
    site.solr.delete(id="absent")
    assert found(site.report(*QUICK)) == {}
    report = site.report(*QUICK, "--deep", status=1)
    assert (
        found(report).items()
        >= {"m": "outdated", "file4": "outdated", "file5": "outdated", "absent": "missing"}.items()
    )
    assert [each["detail"] for each in report["findings"] if each["pid"] == "m"] == [
        "These fields differ: title."
    ]
    site.report(*QUICK, "--deep", "--repair")
    site.as_a_rebuild()


def test_a_map_that_left_the_store_unannounced_is_retracted_by_a_repair(site):
    site.clear("r")
    site.report(*QUICK, "--repair")
    assert "resourceMap" not in site.as_a_rebuild()["file1"]


def test_bytes_that_are_gone_are_reported_and_cannot_be_repaired(site):
    (site.root / Layout(StoreConfig()).object(hashlib.sha256(b"file6").hexdigest())).unlink()
    assert found(site.report(*QUICK, "--repair", status=1)) == {"file6": "bytes_gone"}


def test_a_mass_delete_is_refused_unless_it_is_allowed(site):
    site.clear(*(f"file{number}" for number in range(14)))
    before = site.versions()
    for command in ((*QUICK, "--repair"), ("reindex", "--rebuild")):
        refused = site.run(*command)
        assert (refused.returncode, "--allow-mass-delete" in refused.stderr) == (1, True)
    assert site.versions() == before
    site.report(*QUICK, "--repair", "--allow-mass-delete")
    assert site.as_a_rebuild()["file1"]["isPlaceHolder_b"]


def test_a_change_whose_task_is_waiting_is_not_called_damage(site):
    site.publish(site.put(Thing("new")))
    report = site.report(*QUICK)
    assert (report["confirmed"], found(report)) == (False, {"new": "missing"})


def test_a_change_that_a_worker_finishes_meanwhile_is_no_finding(site):
    site.publish(site.put(Thing("new")))
    site.worker().wait_until_ready()
    report = site.report("audit")
    assert (report["confirmed"], found(report)) == (True, {})


def test_every_state_of_a_pid_is_explained(site):
    site.put(Thing("new"), replace(site.things["file2"], archived=True))
    site.clear("file3")
    site.sysmeta_path("file4").write_bytes(b"")
    change_by_hand(site, "file5", size=1)
    site.index("file6", kind="delete", withdraw=True)
    change_by_hand(site, "m", heldFor_sm=["series"])
    site.solr.commit()
    states = {
        "file1": "indexed",
        "new": "missing",
        "file2": "outdated",
        "file3": "surplus",
        "file4": "unreadable",
        "file5": "outdated",
        "file6": "withdrawn",
        "absent": "placeholder",
        "series": "series",
        "no": "unknown",
    }
    assert {pid: explain(site.pipeline, pid).state for pid in states} == states
    assert "They differ. These fields differ: size." in explain(site.pipeline, "file5").lines()


def test_a_map_whose_links_are_lost_is_explained_as_outdated(site):
    assert explain(site.pipeline, "r").agrees
    change_by_hand(site, "file7", resourceMap=["other"])
    explanation = explain(site.pipeline, "r")
    assert (explanation.state, explanation.cause) == ("outdated", "Its links are not on file7.")


def test_a_repair_does_not_bring_back_a_pid_whose_delete_is_under_way(site):
    site.index("file1", kind="delete")
    site.publish(["file1"], "delete")
    assert site.report(*QUICK, "--repair")["repaired"] == 0
    assert site.documents()["file1"]["isPlaceHolder_b"]


def test_system_metadata_too_damaged_to_name_its_pid_is_a_finding(site):
    site.sysmeta_path("file1").write_bytes(b"<oops")
    assert found(site.report(*QUICK, status=1)) == {"file1": "unreadable"}


@pytest.mark.parametrize("command", ["audit", "reindex", "doctor", "worker"])
def test_a_core_that_does_not_exist_is_a_wrong_setting(site, command):
    done = site.run(command, "--solr-url", site.solr_url + "-typo")
    assert (done.returncode, "Check --solr-url" in done.stdout + done.stderr) == (2, True)


def test_with_no_broker_an_audit_warns_and_keeps_its_exit_status(site):
    site.solr.delete(id="file1")
    done = site.run(*QUICK, "--processes", "1", "--broker-url", f"amqp://127.0.0.1:{free_port()}/")
    assert (done.returncode, '"warning", "event": "broker_not_asked"' in done.stderr) == (1, True)


def test_a_refused_login_is_not_taken_for_an_empty_queue(site):
    site.solr.delete(id="file1")
    wrong = re.sub(r"//(.*@)?", "//nobody:a-wrong-password@", site.env["D1INDEX_BROKER_URL"], count=1)
    assert site.run(*QUICK, "--processes", "1", "--broker-url", wrong).returncode == 2
