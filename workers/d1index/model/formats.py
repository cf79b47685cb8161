"""DataONE's object formats."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from d1index.model.errors import SettingsError

ORE_FORMAT_ID = "http://www.openarchives.org/ore/terms"
RDF_FORMAT_ID = "http://www.w3.org/TR/rdf-syntax-grammar"
MAP_FORMAT_IDS = (ORE_FORMAT_ID, RDF_FORMAT_ID)
ANNOTATOR_FORMAT_ID = "http://docs.annotatorjs.org/en/v1.2.x/annotation-format.html"

_TYPES = ("DATA", "METADATA", "RESOURCE")


@dataclass(frozen=True, slots=True)
class Format:
    id: str
    type: str
    media_type: str
    extension: str


@cache
def load_formats(path: Path | None = None) -> dict[str, Format]:
    """Return the formats by id, from a file of tab-separated values or else the list that we ship."""
    path = path or Path(__file__).with_name("formats.tsv")
    try:
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter="\t", restval=""))
    except (OSError, UnicodeError) as error:
        raise SettingsError(f"The format list {path} cannot be read: {error}") from None
    formats = {}
    for line, row in enumerate(rows, start=2):
        if not row.get("formatId") or row.get("formatType") not in _TYPES:
            raise SettingsError(
                f"{path}, line {line}: needs a formatId, and a formatType of {'/'.join(_TYPES)}."
            )
        formats[row["formatId"]] = Format(
            row["formatId"], row["formatType"], row.get("mediaType", ""), row.get("extension", "")
        )
    return formats
