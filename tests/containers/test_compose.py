"""The image and docker-compose.yml on a real Docker engine. Run them with scripts/test-containers."""

import json
import os

import pytest
import urllib3

from tests.support.containers import ROOT, run
from tests.support.services import wait_until

pytestmark = [pytest.mark.containers, pytest.mark.timeout(3600)]


def findings(done):
    return {each["check"]: each for each in json.loads(done.stdout)["checks"]}


def test_an_ingested_package_is_indexed_and_served(site):
    wait_until(lambda: site.found("title:kelp"), 120, "the package")
    assert "kelp" in urllib3.request("GET", f"{site.serve_url}/packages").data.decode()
    assert b'"read_only_mode">true' in urllib3.request("GET", f"{site.serve_url}/d1/mn/v2/node").data


def test_commands_have_the_workers_code_and_closure(site):
    resolved = json.loads(site.compose("--profile", "cli", "config", "--format", "json").stdout)
    image = json.loads(run("docker", "image", "inspect", resolved["services"]["cli"]["image"]).stdout)[0]
    assert image["Id"] == site.state("worker")["Image"]
    site.cli("status", "--wait")
    # The closure is part of every fingerprint, so an audit without it would find them all outdated.
    site.cli("audit")
    assert findings(site.cli("doctor", "--json"))["ontologies"]["result"] == "ok"


def test_the_default_password_does_not_garble_advice(site):
    done = site.cli("audit", "--store", "/tmp/absent", options=["--no-deps"], check=False)
    assert "`d1index store create` makes a new one" in done.stderr


def test_a_store_that_cannot_be_seen_is_reported_and_its_group_opens_it(site):
    def create_store(**variables):
        return site.compose("run", "--rm", "--no-TTY", "create-store", check=False, STORE=volume, **variables)

    volume = site.folder / "private"
    (volume / "hashstore").mkdir(parents=True)
    (volume / "hashstore/hashstore.yaml").write_bytes((site.volume / "hashstore/hashstore.yaml").read_bytes())
    volume.chmod(0o700)
    refused = create_store()
    assert (refused.returncode, "cannot be read: Permission denied" in refused.stderr) == (2, True)
    volume.chmod(0o750)
    assert "exists already" in create_store(STORE_GROUP=os.getgid()).stdout
    assert "was created" in site.compose("run", "--rm", "--no-TTY", "create-store", STORE="").stdout


def test_doctor_runs_while_solr_is_unhealthy(site):
    cores = site.solr_url.replace("metacat-index", "admin/cores")
    assert urllib3.request("GET", f"{cores}?action=UNLOAD&core=metacat-index").status == 200
    try:
        wait_until(lambda: site.state("solr")["State"]["Health"]["Status"] == "unhealthy", 120, "the check")
        found = findings(site.cli("doctor", "--json", check=False))
    finally:
        assert urllib3.request("GET", f"{cores}?action=CREATE&name=metacat-index", timeout=120).status == 200
    assert (found["store"]["result"], found["solr"]["result"] in ("wrong", "unavailable")) == ("ok", True)


def test_the_image_builds_without_extras_and_its_probes_fail_cleanly_at_first(site):
    tag = f"{site.name}-plain"
    run("docker", "build", "--file", ROOT / "deploy/Dockerfile", "--build-arg", "EXTRAS=", "--tag", tag, ROOT)
    try:
        served = run("docker", "run", "--rm", tag, "serve", check=False)
        probe = "test $(($(date +%s) - $(stat -c %Y /var/lib/dataone-indexer/readinessprobe))) -lt 40"
        probed = run("docker", "run", "--rm", "--entrypoint", "sh", tag, "-c", probe, check=False)
    finally:
        run("docker", "rmi", tag)
    assert (served.returncode, "Install d1index with [serve]" in served.stderr) == (2, True)
    assert (probed.returncode, probed.stderr) == (1, "")


def test_workers_and_the_server_stop_in_good_order(site):
    site.compose("stop", "worker", "serve")
    assert [site.state(name)["State"]["ExitCode"] for name in ("worker", "serve")] == [0, 0]
