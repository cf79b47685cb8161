"""A program that was written against a release keeps working."""

from pathlib import Path

import pytest

from tests.compatibility.surface import offered


def is_covered(promise, now):
    """A route that takes any rest of the path also takes none."""
    return promise.startswith("route ") and promise + "{:path}" in now


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).with_name("offered").iterdir()), ids=lambda p: p.stem
)
def test_all_that_a_release_offered_is_still_offered(release):
    promises = set(release.read_text("utf-8").splitlines())
    assert len(promises) > 1000
    now = offered()
    assert sorted(promise for promise in promises - now if not is_covered(promise, now)) == []
