"""This module reads a source's CITATION.cff, for the EML that ingest writes."""

import os
import re
from collections.abc import Sequence

import yaml

from d1index.model.encodings import UndecodableText, decode_text
from d1index.repository.ingest.source import Item, Source
from d1index.repository.ingest.written_eml import Description, Licence, Party

_MAX_BYTES = 2**20
# YAML's aliases let a small file repeat a long text many times.
_MAX_CHARACTERS = 2**22
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_ORCID = re.compile(r"\d{4}-\d{4}-\d{4}-\d{3}[\dX]")
_SPDX_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9.+-]*")


def find_citation(source: Source, files: Sequence[Item]) -> Description | None:
    """Return what the CITATION.cff at the top says. One that cannot be used is a note, and no refusal."""
    top = os.path.commonpath([item.path.rpartition("/")[0] for item in files] or [""])
    wanted = f"{top}/citation.cff".lstrip("/").lower()
    for item in (item for item in files if item.path.lower() == wanted):
        try:
            if item.size > _MAX_BYTES:
                raise ValueError(f"it is larger than {_MAX_BYTES:,} bytes")
            [(_, content)] = source.read_each([item], _MAX_BYTES)
            return read_citation(content)
        except ValueError as error:
            source.notes.append(f"{item.path!r} is not used for the science metadata: {error}.")
    return None


def read_citation(content: bytes) -> Description:
    """Return the title, authors, abstract, keywords and licences. Raises ValueError with the cause."""
    try:
        # BaseLoader reads every value as text, so an author called No or a title of 1.10 stays itself.
        documents = yaml.load_all(decode_text(content), yaml.BaseLoader)
        values = next(filter(None, documents), None)
    except (yaml.YAMLError, UndecodableText, RecursionError) as error:
        raise ValueError(f"it is not YAML: {' '.join(str(error).split())[:300]}") from None
    if not isinstance(values, dict):
        raise ValueError("it is not a mapping of keys to values")
    description = _Reader().description(values)
    if not (description.title or description.creators):
        raise ValueError("it has neither a title nor authors")
    return description


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


class _Reader:
    """This turns the values of one CITATION.cff into a description."""

    def __init__(self) -> None:
        self._characters = 0

    def description(self, values: dict[str, object]) -> Description:
        abstract = values.get("abstract")
        paragraphs = re.split(r"\n\s*\n", abstract) if isinstance(abstract, str) else []
        names = filter(None, map(self._text, _as_list(values.get("license"))))
        licences = [
            Licence(name, f"https://spdx.org/licenses/{name}", name)
            if _SPDX_ID.fullmatch(name)
            else Licence(name)
            for name in names
        ]
        if not licences and (url := self._text(values.get("license-url"))):
            licences = [Licence(url, url if re.fullmatch(r"https?://[\w.:/~?=&+-]+", url) else None)]
        return Description(
            self._text(values.get("title")) or "",
            tuple(filter(None, map(self._party, _as_list(values.get("authors"))))),
            tuple(filter(None, map(self._text, paragraphs))),
            tuple(filter(None, map(self._text, _as_list(values.get("keywords"))))),
            tuple(licences),
        )

    def _party(self, author: object) -> Party | None:
        fields = author if isinstance(author, dict) else {"name": author}

        def text(*keys: str) -> str | None:
            return " ".join(filter(None, (self._text(fields.get(key)) for key in keys))) or None

        orcid = _ORCID.search(text("orcid") or "")
        ways_to_reach = text("email"), f"https://orcid.org/{orcid[0]}" if orcid else None
        given, surname = text("given-names"), text("name-particle", "family-names", "name-suffix")
        if name := text("name"):
            return Party(name, None, None, *ways_to_reach)
        # EML requires a surname, so a person's only name is given as that.
        if not text("family-names"):
            given, surname = None, given or text("alias")
        return Party(text("affiliation"), given, surname, *ways_to_reach) if surname else None

    def _text(self, value: object) -> str | None:
        if not isinstance(value, str) or value in ("~", "null"):
            return None
        self._characters += len(value)
        if self._characters > _MAX_CHARACTERS:
            raise ValueError(f"its texts come to more than {_MAX_CHARACTERS:,} characters")
        return " ".join(_NOT_XML.sub(" ", value).split()) or None
