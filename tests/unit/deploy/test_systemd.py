"""The systemd units, as systemd-analyze judges them, and the commands and settings that they name."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.corpus import missing
from tests.support.launch_settings import parse_launch

DEPLOY = Path(__file__).parents[3] / "deploy"
SERVICES = ["d1index-worker@9091.service", "d1index-serve.service", "d1index-audit.service"]


@pytest.fixture
def analyze(tmp_path):
    if not shutil.which("systemd-analyze"):
        missing("systemd-analyze is not installed; it is in the package systemd")
    units = shutil.copytree(DEPLOY / "systemd", tmp_path / "units")
    # systemd-analyze requires the program to exist.
    for unit in units.glob("*.service"):
        unit.write_text(unit.read_text().replace("/opt/d1index/bin", str(Path(sys.executable).parent)))

    def run(*arguments):
        done = subprocess.run(["systemd-analyze", *arguments], cwd=units, capture_output=True, text=True)
        # It also remarks on the machine's own units, and only warns of a misspelt key.
        return done.returncode, [line for line in done.stderr.splitlines() if "d1index" in line]

    run.units = units
    return run


def test_systemd_finds_no_fault_and_would_find_one(analyze):
    names = [f"./{name}" for name in (*SERVICES, "d1index-audit.timer")]
    assert analyze("verify", "--man=false", *names) == (0, [])
    with (analyze.units / "d1index-.service.d/common.conf").open("a") as common:
        common.write("ProtectSistem=strict\n")
    assert "ProtectSistem" in analyze("verify", "--man=false", names[0])[1][0]


def test_every_unit_runs_a_real_command_with_real_settings():
    variables = dict(re.findall(r"(?m)^#?(D1INDEX_\w+)=(.*)", (DEPLOY / "d1index.env").read_text()))
    launched = {}
    for unit in (DEPLOY / "systemd").glob("*.service"):
        words = shlex.split(re.search(r"(?m)^ExecStart=(.*)", unit.read_text())[1].replace("%i", "9091"))[1:]
        launched[words[0]] = parse_launch(words, variables if words[0] == "serve" else {})
    assert launched.keys() == {"worker", "serve", "audit"}
    assert (launched["worker"].http_port, launched["serve"].read_only) == ("9091", True)
