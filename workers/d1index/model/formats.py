"""This module has the catalogue of DataONE's object formats."""

import csv
from collections.abc import Iterable, Mapping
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
    """One object format. Its `type` is DATA, METADATA or RESOURCE."""

    id: str
    type: str
    media_type: str
    extension: str
    name: str = ""


class FormatCatalog(dict[str, Format]):
    """The formats that a site knows, by id, and which of them are resource maps.

    `Extractor` builds it from the settings, and the indexer, ingest and the views all ask that one.
    """

    def __init__(self, formats: Mapping[str, Format], map_format_ids: Iterable[str] = MAP_FORMAT_IDS) -> None:
        super().__init__(formats)
        self.map_format_ids = frozenset(map_format_ids)
        # Plain RDF/XML may hold a map, but is usually a data file, so it is not shown as a folder.
        self.package_format_ids = (self.map_format_ids - {RDF_FORMAT_ID}) | {ORE_FORMAT_ID}

    def is_map(self, format_id: str | None) -> bool:
        """Say whether objects of this format are read for members and links."""
        return format_id in self.map_format_ids

    def is_package(self, format_id: str | None) -> bool:
        """Say whether objects of this format are listed as packages, and nest as folders."""
        return format_id in self.package_format_ids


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
            row["formatId"],
            row["formatType"],
            row.get("mediaType", ""),
            row.get("extension", ""),
            row.get("formatName", ""),
        )
    return formats
