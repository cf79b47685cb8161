"""A program that was written against a release keeps working."""

from pathlib import Path

import pytest

from tests.compatibility.surface import offered


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).with_name("offered").iterdir()), ids=lambda p: p.stem
)
def test_all_that_a_release_offered_is_still_offered(release):
    promises = set(release.read_text("utf-8").splitlines())
    assert len(promises) > 1000
    assert sorted(promises - offered()) == []
