"""What the commands say to flags that do not go together, and when a library is missing."""

import re
import signal
import sys
from pathlib import Path

import pytest

import d1index
from d1index.cli.main import main

ALWAYS_INSTALLED = {"d1index", "hashstore", "lxml", "orjson", "pika", "prometheus_client", "urllib3", "yaml"}
# Only the processes that read files for OPeNDAP import these, and the server looks for them first.
OPENDAP = {"h5py", "numpy", "pydap"}


@pytest.mark.parametrize(
    "flags", [["--repair"], ["--changed-since", "2d"], ["--node", "http://127.0.0.1/mn"]]
)
def test_a_preview_refuses_the_flags_that_it_would_ignore(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("d1index.cli.main.configure_logs", lambda *_: None)
    assert main(["audit", "--preview", "--store", str(tmp_path), *flags]) == 2
    assert "Use it by itself" in capsys.readouterr().err


def test_every_library_of_the_servers_is_reported_with_its_extra(monkeypatch, capsys):
    package = Path(d1index.__file__).parent
    code = "\n".join(path.read_text() for name in ("web", "sftp") for path in (package / name).rglob("*.py"))
    imported = set(re.findall(r"^(?:import|from(?= \S+ import)) (\w+)", code, re.MULTILINE))
    libraries = imported - sys.stdlib_module_names - ALWAYS_INSTALLED - OPENDAP
    assert "starlette" in libraries
    for library in libraries:

        def fail(_, name=library):
            raise ModuleNotFoundError(name=name)

        monkeypatch.setattr("d1index.cli.main.import_module", fail)
        assert main(["serve"]) == 2
        assert f"{library} is missing. Install d1index with [" in capsys.readouterr().err
