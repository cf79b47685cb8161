"""`d1index demo` as a user runs it."""

import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pysolr
import pytest
import urllib3

from d1index.local.demo.datasets import sample_objects
from tests.support.services import is_alive, wait_until

D1INDEX = Path(sys.executable).with_name("d1index")
EML = sample_objects()[0].content


def test_a_users_own_files_can_be_searched_on_a_terminal_until_ctrl_d(tmp_path):
    folder, output = tmp_path / "my files", tmp_path / "output"
    folder.mkdir()
    (folder / "my kelp.xml").write_bytes(EML)
    (folder / "odd.xml").write_bytes(EML.replace(b"2023-03-01", b"soon").replace(b"Kelp canopy", b"Wrack"))
    (folder / "cut.xml").write_bytes(EML[:500])
    (folder / "table.csv").write_text("a,b\n")
    (folder / "my kelp.csv").write_text("a,b\n")
    # The settings of a real site must not reach the demo's workers.
    environ = os.environ | {"D1INDEX_QUEUE": "elsewhere", "D1INDEX_STORE_DEPTH": "9"}
    keyboard, terminal = pty.openpty()
    with output.open("w") as file:
        demo = subprocess.Popen([D1INDEX, "demo", folder], stdin=terminal, stdout=file, env=environ)
    try:
        wait_until(lambda: "Ctrl-D" in output.read_text() or demo.poll(), 240, "the prompt")
        family = psutil.Process(demo.pid).children(recursive=True)
        core = re.search(r"curl '(.*)/select", output.read_text())[1]
        assert [hit["id"] for hit in pysolr.Solr(core).search("title:canopy")] == ["my%20kelp.xml"]
        root = re.search(r"Search page: +(.*)/search", output.read_text())[1]
        assert ">my kelp.csv</a>" in urllib3.request("GET", f"{root}/packages/my%2520kelp.xml").data.decode()
        os.write(keyboard, b"title:(\ntitle:wrack\n\x04")
        assert demo.wait(120) == 1
    finally:
        demo.kill()
        os.close(keyboard)
        os.close(terminal)

    said = output.read_text()
    assert re.search(r"Not indexed: cut\.xml: .*line", said)
    assert re.search(r"Indexed with a problem: odd\.xml: .*soon", said)
    assert "Left out: table.csv" in said
    assert "Indexed 2 of 3 metadata files" in said
    assert "Solr does not understand that query" in said
    assert re.search(r"title:wrack\n  odd\.xml  Wrack and .*\n  1 found", said)
    wait_until(lambda: not any(map(is_alive, family)), 30, "every process to end")


@pytest.mark.long
def test_told_to_stay_it_runs_without_a_terminal_until_a_signal(tmp_path):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [D1INDEX, "demo", "--stay"], env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes
    ) as demo:
        assert any(b"stops the demo" in line for line in demo.stdout)
        with pytest.raises(subprocess.TimeoutExpired):
            demo.wait(1)
        demo.send_signal(signal.SIGTERM)
        assert demo.wait(120) == 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "There is no folder"), (".", "holds no science metadata")]
)
def test_a_folder_with_nothing_to_index_is_refused_before_anything_starts(tmp_path, name, cause):
    done = subprocess.run([D1INDEX, "demo", tmp_path / name], capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Starting" not in done.stderr
