"""One running Compose project, whose image, broker and Solr the chart's pods use too."""

import shutil
import tempfile
from pathlib import Path

import pytest

from tests.support.containers import ComposeSite, run
from tests.support.workers import COMMAND

ONTOLOGY = "<urn:a> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:b> .\n"


@pytest.fixture(scope="session")
def site():
    # Not pytest's own folder, which the containers' user could not enter.
    folder = Path(tempfile.mkdtemp(prefix="d1index-containers-"))
    folder.chmod(0o755)
    (folder / "terms.ttl").write_text(ONTOLOGY)
    run(*COMMAND, "ontologies", folder / "terms.ttl", "--output", folder / "closure.json.gz")
    (folder / "closure.json.gz").chmod(0o644)
    project = ComposeSite(folder)
    try:
        project.compose("up", "--detach", "--build", "--wait", "worker", "serve")
        project.ingest("kelp")
        project.cli("status", "--wait")
        yield project
    finally:
        project.cli("-rf", "/var/metacat/hashstore", options=["--no-deps", "--entrypoint", "rm"], check=False)
        project.compose("down", "--volumes", "--rmi", "local", "--timeout", "5", check=False)
        run("docker", "rmi", project.image, check=False)
        shutil.rmtree(folder, ignore_errors=True)
