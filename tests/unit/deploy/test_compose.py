"""docker-compose.yml and the Dockerfile, as far as they can be checked without an engine.

tests/containers runs them.
"""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from d1index.local.java import USUAL_SOLR_VERSION
from tests.support.launch_settings import parse_launch

ROOT = Path(__file__).parents[3]
PROGRAMS = Path(sys.executable).parent
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def complaints(program, *arguments):
    done = subprocess.run([PROGRAMS / program, *arguments], cwd=ROOT, capture_output=True, text=True)
    return done.returncode and done.stdout + done.stderr


def test_the_compose_file_fits_its_schema():
    assert (
        complaints("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml") == 0
    )


def test_hadolint_finds_no_fault():
    assert complaints("hadolint", "deploy/Dockerfile") == 0


def test_the_image_is_given_every_file_that_its_build_reads():
    given = set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert {
        "README.md",
        "pyproject.toml",
        "requirements.lock",
        "hashstore",
        "workers",
        "deploy/entrypoint",
    } <= given
    assert all((ROOT / name).exists() for name in given)


def test_workers_can_scale_and_cannot_write_to_the_store():
    worker = SERVICES["worker"]
    parse_launch(worker["command"], worker["environment"])
    assert not worker.keys() & {"ports", "container_name"}
    assert all(volume.endswith(":ro") for volume in worker["volumes"])


def test_services_are_checked_and_published_on_loopback_only():
    assert all("healthcheck" in SERVICES[name] for name in ("broker", "solr", "worker", "serve"))
    assert all(port.startswith("127.0.0.1:") for each in SERVICES.values() for port in each.get("ports", []))


def test_solr_is_the_tested_release_with_our_configset():
    source, target, _ = SERVICES["solr"]["volumes"][1].split(":")
    assert (ROOT / source / "schema.xml").is_file()
    assert target == SERVICES["solr"]["command"][2] + "/conf"
    assert SERVICES["solr"]["image"] == f"solr:{USUAL_SOLR_VERSION}"


def test_every_service_runs_a_real_command_and_the_server_cannot_write():
    for name in ("create-store", "cli"):
        parse_launch(SERVICES[name]["command"], SERVICES[name]["environment"])
    server = SERVICES["serve"]
    assert parse_launch(server["command"], server["environment"]).read_only
    assert [volume for volume in server["volumes"] if "/var/metacat" in volume] == SERVICES["worker"][
        "volumes"
    ]
