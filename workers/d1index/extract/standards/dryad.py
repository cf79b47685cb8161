"""This module has the rules for Dryad's metadata profile, 3.0 and 3.1."""

from d1index.extract.dates import as_date
from d1index.extract.names import after_comma, before_comma
from d1index.extract.periods import PERIOD_FIELDS
from d1index.extract.places import PLACE_FIELDS
from d1index.extract.rules import FULL_TEXT, RESOLVE_URL, computed, either, every, first, unique
from d1index.extract.standard import Standard
from d1index.extract.standards import dublin_core

_TERM = "//{http://purl.org/dc/terms/}"

DRYAD = Standard(
    name="Dryad",
    format_ids=("http://datadryad.org/profile/v3.1", "http://purl.org/dryad/terms/"),
    root=r"(\{.*dryad.*\})?Dryad\w+",
    fields={
        "title": first(f"{_TERM}title"),
        "abstract": computed(dublin_core.description, f"{_TERM}description"),
        "author": first(f"{_TERM}creator"),
        ("authorSurName", "authorSurNameSort"): first(f"{_TERM}creator", before_comma),
        ("authorGivenName", "authorGivenNameSort"): first(f"{_TERM}creator", after_comma),
        ("origin", "investigator"): unique(f"{_TERM}creator"),
        "keywords": every(f"{_TERM}subject"),
        "site": every(f"{_TERM}spatial"),
        "pubDate": either(
            *(first(_TERM + name, as_date) for name in ("dateSubmitted", "issued", "available"))
        ),
        PERIOD_FIELDS: computed(dublin_core.coverage_in_time, f"{_TERM}temporal"),
        PLACE_FIELDS: computed(dublin_core.coverage_in_space, f"{_TERM}spatial"),
        ("licenseName", "licenseUrl"): computed(dublin_core.licences, f"{_TERM}rights"),
        "scientificName": every("//{http://rs.tdwg.org/dwc/terms/}scientificName"),
        "fileID": RESOLVE_URL,
        "text": FULL_TEXT,
    },
)
