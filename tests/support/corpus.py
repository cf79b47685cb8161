"""The public documents and ontologies that live beside the checkout, in `../shared`."""

import gzip
import json
import os
from functools import cache
from pathlib import Path

import pytest

from d1index.extract.places import BOUNDS, GEOHASHES

SHARED = Path(os.environ.get("D1INDEX_TEST_SHARED") or Path(__file__).resolve().parents[3] / "shared")
CORPUS = SHARED / "corpus"
NO_SHARED = "there are no third-party documents in ../shared"

# Fields that change together are one entry of the list.
GROUPS = dict.fromkeys(GEOHASHES, "geohashes") | dict.fromkeys(BOUNDS, "bounds")


def missing(reason):
    """Skip the test for want of something outside the project. In CI nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def require_shared():
    """Skip a test of third-party documents in a clone that has none. Even CI allows this skip."""
    if not SHARED.is_dir():
        pytest.skip(NO_SHARED)
    return SHARED


def require_corpus():
    require_shared()
    if not (CORPUS / "manifest.jsonl").is_file():
        missing("the public corpus is not in ../shared/corpus")
    return CORPUS


@cache
def manifest():
    return [
        json.loads(line) for line in (require_corpus() / "manifest.jsonl").read_text("utf-8").splitlines()
    ]


@cache
def recorded():
    """What dataone-indexer 3.2.0 wrote for each object."""
    with gzip.open(require_corpus() / "expected.jsonl.gz", "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def content_of(record):
    return (CORPUS / record["path"]).read_bytes()


def sysmeta_of(record):
    return (
        (CORPUS / record["sysmeta"]).read_bytes() if record.get("sysmeta") else record["sysmeta_xml"].encode()
    )
