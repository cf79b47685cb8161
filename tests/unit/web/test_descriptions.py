"""The HTML of the view service, which MetacatUI inserts into its page as it is."""

import re
from xml.sax.saxutils import escape, quoteattr

import lxml.html
import pytest
from lxml import etree

from d1index.extract.extractor import Extractor
from d1index.model.xml import parse_xml
from d1index.web.description.records import describe, is_science_metadata
from d1index.web.description.view_service import as_html
from tests.support import corpus
from tests.support.objects import EML, JSON_LD

EXTRACTOR = Extractor()
MARKUP = "\"'><img src=x onerror=alert(1)><script>alert(2)</script>"
HARMLESS_TAGS = set(
    re.findall(
        r"\w+",
        "article section div label span a p br hr strong em s cite sub sup ul ol li dl dt dd pre code "
        "blockquote details summary table thead tbody tr th td h4 h5",
    )
)
HARMLESS_ATTRIBUTES = re.compile(
    r"class|href|rel|role|scope|open|start|title|tabindex|aria-label|data-[a-z-]+"
)


def shown(content, format_id=EML):
    """Return the parsed HTML, having checked that nothing in it can run or load anything."""
    html = as_html(
        describe(EXTRACTOR, "pid", format_id, content if isinstance(content, bytes) else content.encode())
    )
    article = lxml.html.fromstring(html)
    assert (article.tag, article.get("id")) == ("article", "Metadata")
    for element in article.iterdescendants():
        assert element.tag in HARMLESS_TAGS
        assert all(map(HARMLESS_ATTRIBUTES.fullmatch, element.keys())), element.keys()
        assert re.match(r"(?i)https?://", element.get("href", "http://"))
    return article


def eml(dataset, after=""):
    return f'<eml:eml xmlns:eml="{EML}"><dataset><title>Kelp</title>{dataset}</dataset>{after}</eml:eml>'


def rows(element):
    return {
        row[0].text_content(): " ".join(row[1].text_content().split())
        for row in element.find_class("control-group")
    }


def test_every_corpus_record_renders_and_eml_loses_no_word():
    records = [
        each for each in corpus.manifest() if is_science_metadata(EXTRACTOR.formats, each["format_id"])
    ]
    assert len(records) > 400
    lost = {}
    for record in records:
        content = corpus.content_of(record)
        article = shown(content, record["format_id"])
        if len(rows(article)) == 1 and not article.find_class("alert"):
            lost[record["path"]] = "everything"
        if record["family"] == "eml":
            text = lxml.html.tostring(article, encoding="unicode").lower()
            root = parse_xml(content)
            etree.strip_elements(root, "access", "inline", "references", with_tail=False)
            # The title is the page's own heading, and a higher taxon shows by its name alone.
            for element in root.xpath(
                "*/title | //taxonomicClassification[taxonomicClassification]/*[not(*)]"
            ):
                element.text = element.text if element.tag == "taxonRankValue" else ""
            words = set(re.findall(r"[^\W\d_]{5,}", " ".join(root.itertext()).lower()))
            text = text.replace(" ", "")
            if missing := sorted(word for word in words if word not in text):
                lost[record["path"]] = missing[:8]
    assert lost == {}, lost


def test_markup_in_any_place_of_eml_stays_text():
    text, attribute = escape(MARKUP), quoteattr(MARKUP)
    person = f"<organizationName>{text}</organizationName><onlineUrl>javascript:alert(1)</onlineUrl>"
    term = f"label={attribute}>https://example.org/a'onclick='b"
    article = shown(
        eml(
            f"""<creator>{person}<phone phonetype={attribute}>1</phone></creator>
            <abstract><section><title>{text}</title><para>{text} <value xml:lang="es">{text}</value>
              <ulink url="javascript:alert(1)">a</ulink>
              <ulink url={quoteattr("http://example.org/" + MARKUP)}/>
              http://example.org/{text}<script>alert(3)</script></para></section>
              <markdown>{text} [b](javascript:alert(1)) ![c](https://example.org/c) [d](/d)</markdown>
            </abstract>
            <keywordSet><keyword>{text}</keyword></keywordSet>
            <distribution><online><url>data:text/html,{text}</url></online></distribution>
            <coverage><geographicCoverage><boundingCoordinates>
              <northBoundingCoordinate>{text}</northBoundingCoordinate>
            </boundingCoordinates></geographicCoverage></coverage>
            <annotation><propertyURI {term}</propertyURI><valueURI {term}</valueURI></annotation>
            <annotation><propertyURI>javascript:a</propertyURI><valueURI>javascript:b</valueURI></annotation>
            <dataTable id={attribute}><entityName>{text}</entityName><attributeList><attribute>
              <attributeName>{text}</attributeName></attribute></attributeList></dataTable>"""
        )
    )
    assert article.text_content().count(MARKUP) >= 10
    # MetacatUI writes these attributes back into its page as HTML.
    read_back = article.xpath(
        "//*[@class='annotation']/@* | //@data-entity-name | //@data-id | //@data-value"
    )
    assert len(read_back) > 6
    assert not any(re.search("[<>\"']", value) for value in read_back)


@pytest.mark.parametrize(
    ("format_id", "content"),
    [
        (
            JSON_LD,
            '{"@context": "https://schema.org/", "@type": "Dataset", "<b>": "<script>a</script>"}',
        ),
        (
            "FGDC-STD-001-1998",
            '<metadata><a href="javascript:b">&lt;script>a&lt;/script></a></metadata>',
        ),
    ],
)
def test_markup_in_other_standards_stays_text(format_id, content):
    assert "<script>a</script>" in shown(content, format_id).text_content()


def test_an_entity_has_what_metacatui_matches_a_file_by():
    article = shown(
        eml(
            """<dataTable id="urn-uuid-1"><entityName>Counts</entityName>
            <physical><objectName>counts.csv</objectName><distribution><online>
              <url>https://cn.example.org/cn/v2/resolve/urn%3Auuid%3A1</url>
            </online></distribution></physical>
            <attributeList><attribute><attributeName>depth</attributeName><measurementScale><ratio>
              <unit><standardUnit>meter</standardUnit></unit>
              <numericDomain><bounds><minimum exclusive="true">0</minimum></bounds></numericDomain>
            </ratio></measurementScale></attribute></attributeList></dataTable>"""
        )
    )
    [entity] = article.find_class("entitydetails")
    assert (entity.get("data-id"), rows(entity)["Entity Name"]) == ("urn-uuid-1", "Counts")
    assert entity.xpath(".//@data-object-name | .//a/@data-pid") == ["counts.csv", "urn:uuid:1"]
    cells = [" ".join(cell.text_content().split()) for cell in entity.iter("td")]
    assert cells == ["depth", "ratio", "meter", "Range: above 0"]


def test_a_reference_shows_what_it_points_to_with_its_own_role():
    name = "<individualName><givenName>Ada</givenName><surName>Alga</surName></individualName>"
    creator = f'<creator id="a">{name}</creator>'
    others = "<associatedParty><references>a</references><role>principalInvestigator</role></associatedParty>"
    found = rows(shown(eml(f"{creator}{others}<contact><references>a</references></contact>")))
    assert (found["Contact"], found["Others involved"]) == ("Ada Alga", "Ada Alga (Principal investigator)")


def test_markdown_is_rendered_with_its_web_links():
    article = shown(
        eml("<abstract><markdown>\n    Some *kelp*, [here](https://example.org/k).\n</markdown></abstract>")
    )
    assert (article.findtext(".//em"), article.xpath("//a/@href")) == ("kelp", ["https://example.org/k"])


def test_references_that_multiply_are_cut_short():
    again = "<coverage><references>loop</references></coverage>" * 10
    article = shown(eml(f'<coverage id="loop">{again}</coverage>'))
    assert "too long to show whole" in article.text_content()


@pytest.mark.parametrize("tag", ["section", "relatedProject", "methods"])
def test_the_deepest_document_that_can_be_parsed_renders(tag):
    assert (
        shown(eml(f"<abstract>{f'<{tag}>' * 250}deepest{f'</{tag}>' * 250}</abstract>")).get("id")
        == "Metadata"
    )


def test_a_record_that_cannot_be_read_says_why_inside_the_wrapper():
    assert re.search("cannot be read: .*line 1", shown("<eml><dataset>").text_content())
