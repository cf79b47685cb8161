"""Data as each release stored it. Never edit a fixture: a new format version adds a folder of its own.

`version-1` was written by 2c2d078. A store is kept as one JSON object from path to content, in Latin-1.
"""

import json
from pathlib import Path

import pytest


class Fixtures:
    def __init__(self, folder):
        self._folder = folder

    def read(self, name):
        return json.loads((self._folder / name).read_text())

    def unpack(self, name, root):
        for path, content in self.read(name).items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(content.encode("latin-1"))
        return root


@pytest.fixture
def version_1():
    return Fixtures(Path(__file__).with_name("version-1"))
