"""This module has what all standards do alike with the names of creators."""

from d1index.extract.reading import Reading
from d1index.model.fields import excerpt


def before_comma(name: str) -> str:
    """The part before the comma."""
    return name.partition(",")[0].strip()


def after_comma(name: str) -> str:
    """The part after the comma, or all of it if there is none."""
    return name.split(",", 1)[-1].strip()


def report_nameless(reading: Reading, details: list[str]) -> None:
    """Report a creator that has details, such as an address or an ORCID, but no name."""
    if details:
        reading.report(f"the creator with {excerpt(details[0])} has no name, and was left out", "origin")
