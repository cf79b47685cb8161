"""This module writes the EML of a package that brings none, and knows such a document again."""

from dataclasses import dataclass
from datetime import date

from lxml import etree

from d1index.model.xml import UnreadableXml, parse_xml
from d1index.repository.errors import InvalidRequest
from d1index.repository.validation import EML_FORMAT_ID

# This marks a document that we wrote, and so may write again.
_SYSTEM = "urn:d1index:ingest"
# MetacatUI's editor adds xsi:schemaLocation without declaring the prefix, so it must be declared already.
_XSI = "http://www.w3.org/2001/XMLSchema-instance"


@dataclass(frozen=True, slots=True)
class Party:
    """A party is an organization, or a person with a `surname`, whose affiliation `organization` then is."""

    organization: str | None = None
    given_name: str | None = None
    surname: str | None = None
    email: str | None = None
    orcid: str | None = None


@dataclass(frozen=True, slots=True)
class Licence:
    """This is a licence that the EML names."""

    name: str
    url: str | None = None
    spdx_id: str | None = None


@dataclass(frozen=True, slots=True)
class Description:
    """A description is all that the EML says, but for its date. `abstract` has its paragraphs."""

    title: str = ""
    creators: tuple[Party, ...] = ()
    abstract: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    licences: tuple[Licence, ...] = ()


def write_eml(pid: str, description: Description, today: date) -> bytes:
    """Return valid EML 2.2.0. The description needs a title and a creator, who is also the contact."""
    root = etree.Element(f"{{{EML_FORMAT_ID}}}eml", nsmap={"eml": EML_FORMAT_ID, "xsi": _XSI})
    dataset = etree.SubElement(root, "dataset")
    try:
        root.attrib.update({"packageId": pid, "system": _SYSTEM})
        _add(dataset, "title", description.title)
        for creator in description.creators:
            _add_party(dataset, "creator", creator)
        _add(dataset, "pubDate", today.isoformat())
        _add_list(dataset, "abstract", "para", description.abstract)
        _add_list(dataset, "keywordSet", "keyword", description.keywords)
        # Older clients show only intellectualRights, which was all that EML had before 2.2.
        names = [f"{each.name} ({each.url})" if each.spdx_id else each.name for each in description.licences]
        rights = (f"This work is licensed under {' or '.join(names)}.",) if names else ()
        _add_list(dataset, "intellectualRights", "para", rights)
        for licence in description.licences:
            licensed = etree.SubElement(dataset, "licensed")
            _add(licensed, "licenseName", licence.name)
            _add(licensed, "url", licence.url)
            _add(licensed, "identifier", licence.spdx_id)
        _add_party(dataset, "contact", description.creators[0])
    except ValueError:
        raise InvalidRequest("The title or a creator holds a character that XML cannot carry.") from None
    etree.indent(root)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8") + b"\n"


def written_from(content: bytes) -> Description | None:
    """Return the description in a document that `write_eml` wrote and that nobody has added to."""
    try:
        root = parse_xml(content)
        description = Description(
            root.findtext("dataset/title") or "",
            tuple(map(_party, root.iterfind("dataset/creator"))),
            tuple(each.text or "" for each in root.iterfind("dataset/abstract/para")),
            tuple(each.text or "" for each in root.iterfind("dataset/keywordSet/keyword")),
            tuple(
                Licence(each.findtext("licenseName", ""), each.findtext("url"), each.findtext("identifier"))
                for each in root.iterfind("dataset/licensed")
            ),
        )
        today = date.fromisoformat(root.findtext("dataset/pubDate") or "")
        written = write_eml(root.get("packageId", ""), description, today) if description.creators else b""
    except (UnreadableXml, ValueError):
        return None
    # Version 0.1.0 wrote the same document without the xsi prefix.
    earlier = written.replace(f' xmlns:xsi="{_XSI}"'.encode(), b"", 1)
    return description if content in (written, earlier) else None


def _add(parent: etree._Element, tag: str, text: str | None, **attributes: str) -> None:
    if text:
        etree.SubElement(parent, tag, attributes).text = text


def _add_list(parent: etree._Element, tag: str, item_tag: str, texts: tuple[str, ...]) -> None:
    if texts:
        element = etree.SubElement(parent, tag)
        for text in texts:
            _add(element, item_tag, text)


def _add_party(parent: etree._Element, tag: str, party: Party) -> None:
    element = etree.SubElement(parent, tag)
    if party.surname:
        name = etree.SubElement(element, "individualName")
        _add(name, "givenName", party.given_name)
        _add(name, "surName", party.surname)
    _add(element, "organizationName", party.organization)
    _add(element, "electronicMailAddress", party.email)
    _add(element, "userId", party.orcid, directory="https://orcid.org")


def _party(element: etree._Element) -> Party:
    names = ("organizationName", "individualName/givenName", "individualName/surName")
    return Party(*map(element.findtext, (*names, "electronicMailAddress", "userId")))
