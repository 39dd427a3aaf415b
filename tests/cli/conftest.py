import io
from pathlib import Path

import pytest

from cvreg.cli import main


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    """Write `files` in an empty folder, and give a command's status, output and errors there."""
    monkeypatch.chdir(tmp_path)

    def call(*words, files=(), answers=""):
        for name, text in dict(files).items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text, encoding="utf-8")
        monkeypatch.setattr("sys.stdin", io.StringIO(answers))
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
