"""What the commands say to flags that do not go together."""

import signal

import pytest

from d1index.cli.main import main


@pytest.mark.parametrize("flags", [["--repair"], ["--changed-since", "2d"], ["--node", "http://127.0.0.1/mn"]])
def test_a_preview_refuses_the_flags_that_it_would_ignore(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("d1index.cli.main.configure_logs", lambda *_: None)
    assert main(["audit", "--preview", "--store", str(tmp_path), *flags]) == 2
    assert "Use it by itself" in capsys.readouterr().err
