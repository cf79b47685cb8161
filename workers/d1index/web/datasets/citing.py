"""This module says how to cite a dataset: in a sentence for people, and in schema.org for search engines."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from d1index.model.sysmeta import SystemMetadata
from d1index.web.description.fields import bounding_box, day, texts
from d1index.web.description.records import Record
from d1index.web.templating import is_web_address

_DOI = re.compile(r"(?:doi:|https?://(?:dx\.)?doi\.org/)(10\.\d{4,}[\d.]*/.+)", re.IGNORECASE)
_LICENCE_ADDRESS = re.compile(r"https?://(?:creativecommons|opendatacommons|spdx)\.org/[\w./-]*[\w/]")
_MOST_CITED_CREATORS = 20
# Search engines take a description of at most this length.
_LONGEST_DESCRIPTION = 5000


@dataclass(frozen=True)
class Citation:
    """The facts by which a dataset is cited. `url` is its page here, and `publisher` this repository."""

    record: Record
    meta: SystemMetadata
    url: str
    publisher: str

    @property
    def title(self) -> str:
        """The record's title on one line, or else the pid."""
        return " ".join(str(self.record.fields.get("title") or self.meta.identifier).split())

    @property
    def creators(self) -> list[str]:
        """The creators' names, in the record's order."""
        return texts(self.record.fields, "origin") or texts(self.record.fields, "author")

    @property
    def year(self) -> str:
        """The year of publication, or else of the upload."""
        uploaded = self.meta.date_uploaded
        return day(self.record.fields, "pubDate")[:4] or (str(uploaded.year) if uploaded else "")

    @property
    def doi_url(self) -> str | None:
        """The address of the DOI that is the object's pid or series id."""
        matches = (_DOI.fullmatch(name or "") for name in (self.meta.identifier, self.meta.series_id))
        return next((f"https://doi.org/{quote(found[1], safe='/:;()')}" for found in matches if found), None)

    @property
    def licence_names(self) -> list[str]:
        """The names of the licences."""
        return texts(self.record.fields, "licenseName")

    @property
    def licence_urls(self) -> list[str]:
        """The licences' addresses: those stated as such, or else those that the terms of use mention."""
        stated = [url for url in texts(self.record.fields, "licenseUrl") if is_web_address(url)]
        return stated or list(dict.fromkeys(_LICENCE_ADDRESS.findall(" ".join(self.record.terms_of_use))))

    def text(self) -> str:
        """Return such as "A. Diver and B. Boat (2023). Kelp [Data set]. Example Archive. https://doi.org/…"."""
        names = self.creators[:_MOST_CITED_CREATORS]
        # Names that are written "Diver, A." need a stronger mark between them.
        comma = "; " if any("," in name for name in names) else ", "
        if len(self.creators) > len(names):
            who = comma.join([*names, "et al."])
        else:
            who = " and ".join(filter(None, [comma.join(names[:-1]), *names[-1:]]))
        when, what = f"({self.year or 'n.d.'})", f"{self.title.rstrip('.')} [Data set]"
        start = f"{who} {when}. {what}" if who else f"{what} {when}"
        return f"{start}. {self.publisher.rstrip('.')}. {self.doi_url or self.url}"

    def json_ld(self, download_url: str | None) -> dict[str, Any]:
        """Return a schema.org Dataset. `download_url` is that of the package as a zip, if there is one."""
        fields = self.record.fields
        box, places = bounding_box(fields), texts(fields, "site")
        corners = box and "{south:.8g} {west:.8g} {north:.8g} {east:.8g}".format(**box)
        days = dict.fromkeys(filter(None, (day(fields, "beginDate"), day(fields, "endDate"))))
        organisations = set(texts(fields, "contactOrganization"))
        download = {"@type": "DataDownload", "encodingFormat": "application/zip", "contentUrl": download_url}
        named_licences = [{"@type": "CreativeWork", "name": name} for name in self.licence_names]
        values: dict[str, Any] = {
            "@context": "https://schema.org/",
            "@type": "Dataset",
            "@id": self.doi_url or self.url,
            "url": self.url,
            "identifier": self.doi_url or self.meta.identifier,
            "name": self.title,
            "description": " ".join(str(fields.get("abstract") or self.text()).split())[
                :_LONGEST_DESCRIPTION
            ],
            "creator": [
                {"@type": "Organization" if name in organisations else "Person", "name": name}
                for name in self.creators
            ],
            "datePublished": day(fields, "pubDate").removesuffix("-01-01") or self.year,
            "keywords": texts(fields, "keywords"),
            "license": self.licence_urls or named_licences,
            "temporalCoverage": "/".join(days),
            "spatialCoverage": (corners or places)
            and _without_blanks(
                {
                    "@type": "Place",
                    "name": "; ".join(places),
                    "geo": corners and {"@type": "GeoShape", "box": corners},
                }
            ),
            "variableMeasured": texts(fields, "parameter", "attributeName")[:200],
            "funder": [{"@type": "Organization", "name": name} for name in texts(fields, "funderName")],
            "publisher": {"@type": "Organization", "name": self.publisher},
            "distribution": download_url and download,
        }
        return _without_blanks(values)


def _without_blanks(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}
