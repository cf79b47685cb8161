"""The real R client. D1INDEX_TEST_R_LIBRARY names an R library that has the packages dataone and datapack."""

import os
import subprocess
from pathlib import Path

import pytest

from d1index.local.demo.datasets import sample_objects
from tests.support.member_node import V2
from tests.support.objects import OWNER

pytestmark = pytest.mark.peer


def test_r_uploads_fetches_and_updates_a_package(peer_folder, open_site, tmp_path):
    library = peer_folder("D1INDEX_TEST_R_LIBRARY")
    (tmp_path / "eml.xml").write_bytes(sample_objects()[0].content)
    (tmp_path / "counts.csv").write_text("reef,n\nNorth,41\n")
    with open_site() as (site, server):
        # With CN_URI set, the client asks this server in place of DataONE's Coordinating Node.
        environ = os.environ | {"R_LIBS": str(library), "CN_URI": f"{server.url}/cn", "no_proxy": "*"}
        command = ["Rscript", Path(__file__).with_name("journey.R"), server.url, server.token(OWNER)]
        done = subprocess.run(command, cwd=tmp_path, env=environ, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "Error" not in done.stdout + done.stderr

        first, second = (tmp_path / "maps.txt").read_text().split()
        documents = site.documents()
        assert (documents[first]["obsoletedBy"], documents["r.table"]["obsoletedBy"]) == (second, "r.table.2")
        assert server.http().get(f"{V2}/object/r.table.2").text == "reef,n\nNorth,42\n"
