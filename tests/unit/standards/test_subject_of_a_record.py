"""A record's fields come from the thing that it describes, with its people and its prose whole."""

import json

import pytest

from d1index.extract.references import MAX_CHAIN
from d1index.extract.resource_map import map_claims
from d1index.model.formats import ORE_FORMAT_ID
from d1index.model.resource_map_xml import write_resource_map
from tests.support.metadata import (
    EML,
    FGDC,
    ISO,
    JSON_LD,
    datacite,
    dublin_core,
    eml,
    extract,
    fgdc,
    iso,
    json_ld,
    nested,
)

TITLE = "<title>Kelp</title>"
PERSON = nested("individualName", "<givenName>Field</givenName><surName>Crew</surName>")


def has(found, **expected):
    assert {name: found.fields.get(name) for name in expected} == expected


def iso_party(holder, role, person="", organisation=""):
    names = nested("individualName/CharacterString", person) + nested("organisationName/Anchor", organisation)
    return nested(
        f"{holder}/CI_ResponsibleParty",
        f'{names}<role><CI_RoleCode codeListValue="{role}">Autor</CI_RoleCode></role>',
    )


def iso_resource(inside, cited="", kind="MD_DataIdentification", title="Kelp"):
    citation = nested("citation/CI_Citation", nested("title/CharacterString", title) + cited)
    return nested(f"identificationInfo/{kind}", citation + inside)


def graph(*nodes, context="https://schema.org/"):
    return extract(JSON_LD, json.dumps({"@context": context, "@graph": nodes}))


def test_eml_takes_nothing_from_its_sources_its_software_or_its_project():
    taxon = nested(
        "taxonomicClassification", nested("taxonRankName", "Species") + nested("taxonRankValue", "Poa annua")
    )
    source = (
        "<title>Other</title>"
        + nested("intellectualRights/para", "Closed")
        + nested("attributeList/attribute/attributeName", "x")
    )
    software = nested("implementation/distribution/online/url", "https://example.org")
    found = eml(
        TITLE
        + nested("methods/methodStep", nested("dataSource", source) + nested("software", software))
        + nested("project/studyAreaDescription/coverage/taxonomicCoverage", taxon)
        + nested("additionalMetadata/dataset/creator", PERSON)
    )
    has(
        found,
        title="Kelp",
        isService=False,
        licenseDescription=None,
        attributeName=None,
        scientificName=None,
        origin=None,
    )


@pytest.mark.parametrize("kind", ["citation", "software", "protocol"])
def test_eml_of_any_kind_of_resource_is_read(kind):
    inside = (
        TITLE
        + nested("creator", PERSON)
        + nested("coverage/temporalCoverage/singleDateTime/calendarDate", 2001)
    )
    found = extract(EML, f'<e:eml xmlns:e="{EML}">{nested(kind, inside)}</e:eml>')
    has(found, title="Kelp", origin=["Field Crew"], endDate="2001-01-01T00:00:00.000Z")


def test_eml_references_are_followed_through_others_and_add_nothing_to_the_text():
    found = eml(
        TITLE
        + nested("creator/references", "a")
        + f'<contact id="a"><references>b</references></contact><publisher id="b">{PERSON}</publisher>'
    )
    has(found, origin=["Field Crew"], authorSurName="Crew")
    assert (found.fields["text"].count("Crew"), found.problems) == (1, [])


@pytest.mark.parametrize(
    ("others", "fault"),
    [
        ("", "matches no id"),
        ('<contact id="0"><references>me</references></contact>', "circle"),
        (
            "".join(f'<contact id="{n}"><references>{n + 1}</references></contact>' for n in range(2000)),
            f"more than {MAX_CHAIN}",
        ),
    ],
    ids=["missing", "circle", "chain"],
)
def test_a_broken_reference_ends_and_is_reported(others, fault):
    found = eml(
        f'{TITLE}<creator id="me"><references>0</references></creator>{nested("creator", PERSON)}{others}'
    )
    assert found.fields["origin"] == ["Field Crew"]
    assert found.problems[0].startswith("origin: the reference to")
    assert fault in found.problems[0]


def test_references_that_multiply_stop_at_a_limit(monkeypatch):
    monkeypatch.setattr("d1index.extract.references.MAX_COPIED_BYTES", 100_000)
    levels = "".join(
        f'<attributeList id="{n}">{nested("attribute/references", n + 1) * 2}</attributeList>'
        for n in range(40)
    )
    found = eml(f'{TITLE}{levels}<attributeList id="40"/>')
    assert "was not followed" in found.problems[0]


def test_iso_follows_a_link_to_a_party_and_reads_its_role_from_the_code():
    contact = iso_party("contact", "CI_RoleCode_author", "Field Crew").replace(
        "<CI_ResponsibleParty>", '<CI_ResponsibleParty id="p">'
    )
    found = iso(contact + iso_resource("", '<citedResponsibleParty href="#p"/>'))
    has(found, origin=["Field Crew"], author="Field Crew")


def test_iso_people_are_not_the_metadatas_contact_nor_those_of_other_citations():
    other = nested(
        "aggregationInfo/MD_AggregateInformation/aggregateDataSetName/CI_Citation",
        iso_party("citedResponsibleParty", "author", "Other"),
    )
    found = iso(
        iso_party("contact", "author", "Clerk", "Desk")
        + iso_resource(other, iso_party("citedResponsibleParty", "originator", "", "Lab"))
    )
    has(found, origin=["Lab"], author=None, investigator=None, contactOrganization=["Desk"])


def test_an_iso_service_is_described_only_where_there_is_no_data():
    service = iso_resource(
        iso_party("pointOfContact", "owner", "Operator") + nested("abstract/CharacterString", "Maps"),
        kind="SV_ServiceIdentification",
        title="Viewer",
    )
    has(iso(service), title="Viewer", origin=["Operator"], abstract="Maps")
    has(iso(service + iso_resource("")), title="Kelp", origin=None, abstract=None, serviceTitle="Viewer")


def test_an_iso_series_is_not_described_by_its_members():
    member = nested("composedOf/DS_DataSet/has/MD_Metadata", iso_resource("", title="Sheet 1"))
    series = nested("seriesMetadata/MD_Metadata", iso_resource(""))
    has(extract(ISO, f'<DS_Series xmlns="{ISO}">{member}{series}</DS_Series>'), title="Kelp")


def test_a_record_in_an_envelope_is_read():
    record = f'<resource xmlns="http://datacite.org/schema/kernel-4">{nested("titles", TITLE)}</resource>'
    has(
        extract("http://datacite.org/schema/kernel-4", nested("OAI-PMH/record/metadata", record)),
        title="Kelp",
    )


def test_dublin_core_takes_nothing_from_a_work_that_it_is_part_of():
    has(
        dublin_core(nested("isPartOf", "<title>Series</title><creator>Other</creator>") + TITLE),
        title="Kelp",
        origin=None,
    )


def test_an_arcgis_record_gives_what_its_fgdc_section_only_prompts_for():
    party = '<citRespParty><rpOrgName>{}</rpOrgName><role><RoleCd value="{}"/></role></citRespParty>'
    citation = (
        "<resTitle>Kelp</resTitle>"
        + party.format("Press", "010")
        + party.format("Lab", "006")
        + nested("date/pubDate", "2001-02-03T00:00:00")
    )
    box = '<GeoBndBox esriExtentType="{}"><westBL>1</westBL><eastBL>2</eastBL>'
    box += "<northBL>{}</northBL><southBL>3</southBL></GeoBndBox>"
    arcgis = nested("idCitation", citation) + nested(
        "idAbs", "&lt;DIV STYLE='a:b'&gt;&lt;P&gt;Beds.&lt;/P&gt;&lt;/DIV&gt;"
    )
    arcgis += nested("dataExt/geoEle", box.format("native", 80) + box.format("search", 4)) + nested(
        "searchKeys/keyword", "algae"
    )
    prompts = nested("idinfo/descript/abstract", "REQUIRED: A brief narrative summary of the data set.")
    found = extract(FGDC, nested("metadata", prompts + nested("dataIdInfo", arcgis)))
    has(
        found,
        title="Kelp",
        abstract="Beds.",
        origin=["Lab"],
        northBoundCoord=4,
        keywords=["algae"],
        pubDate="2001-02-03T00:00:00.000Z",
    )
    assert found.problems == []


OTHER = {"@id": "#other", "@type": "Dataset", "name": "Other", "creator": "Stranger"}
KELP = {"@id": "#kelp", "@type": "Dataset", "name": "Kelp"}


@pytest.mark.parametrize(
    "nodes",
    [
        [OTHER, KELP | {"citation": {"@type": "Article", "about": {"@id": "#other"}}}],
        [OTHER, KELP | {"isPartOf": {"@id": "#other"}}],
        [OTHER | {"isPartOf": {"@id": "#kelp"}}, KELP | {"hasPart": {"@id": "#other"}}],
        [KELP | {"isPartOf": OTHER | {"hasPart": {"@id": "#kelp"}}}],
        [OTHER | {"additionalType": "dcat:CatalogRecord", "about": KELP}],
        [OTHER | {"about": {"@id": "#kelp"}}, KELP | {"subjectOf": {"@id": "#other"}}],
        [{"@type": "WebPage", "citation": OTHER, "hasPart": KELP}],
        [OTHER, {"@type": "WebPage", "mainEntity": KELP}],
        [{"@type": "DataCatalog", "name": "Catalogue", "dataset": KELP}],
    ],
)
def test_json_ld_describes_one_dataset_wherever_it_stands(nodes):
    found = graph(*nodes)
    has(found, title="Kelp", origin=None)
    assert found.problems == []


def test_a_list_of_datasets_gives_the_first_and_says_so():
    found = graph(KELP, OTHER)
    has(found, title="Kelp", origin=None)
    assert found.problems == ["content: it describes 2 datasets, and only the first is read"]


@pytest.mark.parametrize("version", ["1.0", "1.1", "1.2-DRAFT"])
def test_an_ro_crate_is_read_from_its_root_without_complaint(version):
    root = {
        "@id": "./",
        "author": {"@id": "#me"},
        "license": {"@id": "#terms"},
        "contentLocation": {"@id": "#reef"},
    }
    found = graph(
        OTHER | {"hasPart": {"@id": "./"}},
        {"@id": "ro-crate-metadata.json", "about": {"@id": "./"}},
        KELP | root,
        {"@id": "#me", "givenName": "Field", "familyName": "Crew"},
        {"@id": "#terms", "name": "Open", "url": "https://example.org/open"},
        {"@id": "#reef", "@type": "Place", "geo": {"@type": "Geometry", "asWKT": "POINT(15 5)"}},
        context=[
            f"https://w3id.org/ro/crate/{version}/context",
            "https://w3id.org/ro/terms/workflow-run/context",
        ],
    )
    has(
        found,
        title="Kelp",
        origin=["Field Crew"],
        licenseName=["Open"],
        licenseUrl=["https://example.org/open"],
        northBoundCoord=5,
    )
    assert found.problems == []


def test_croissant_is_read_without_complaint():
    context = {
        "@language": "en",
        "@vocab": "https://schema.org/",
        "sc": "https://schema.org/",
        "cr": "http://mlcommons.org/croissant/",
    }
    context |= {"recordSet": "cr:recordSet", "data": {"@id": "cr:data", "@type": "@json"}}
    files = [
        {"@type": "cr:FileObject", "contentUrl": url} for url in ("https://example.org/a.zip", "a/b.csv")
    ]
    records = {"@type": "cr:RecordSet", "name": "rows", "data": [{"@type": "Dataset", "name": "A row"}]}
    found = json_ld(
        {"@type": "sc:Dataset", "recordSet": records, "name": "Kelp", "distribution": files}, context
    )
    has(found, title="Kelp", serviceEndpoint=["https://example.org/a.zip"])
    assert found.problems == []


def test_contexts_that_multiply_are_refused():
    terms = {f"term{number}": "https://example.org/a" for number in range(3000)}
    found = json_ld({"about": [{"@context": {}} for _ in range(1000)]}, ["https://schema.org", terms])
    assert found.problems == ["content: its contexts define more than 2,000,000 terms in all"]


def test_a_downloads_date_counts_only_if_the_dataset_has_none():
    download = {"distribution": {"datePublished": "2002"}}
    has(json_ld(download), pubDate="2002-01-01T00:00:00.000Z")
    has(json_ld(download | {"datePublished": "2001"}), pubDate="2001-01-01T00:00:00.000Z")


def test_an_author_who_is_also_the_creator_comes_once():
    has(
        json_ld({"creator": "Crew, Field", "author": [{"name": "Field Crew"}, "Lab"]}),
        origin=["Crew, Field", "Lab"],
    )


def test_a_creator_is_named_from_the_parts_that_it_has():
    has(
        datacite(
            4,
            nested(
                "creators/creator", "<creatorName/><givenName>Field</givenName><familyName>Crew</familyName>"
            ),
        ),
        author="Crew, Field",
    )
    has(eml(nested("creator", "<individualName/><positionName>Curator</positionName>")), origin=["Curator"])


@pytest.mark.parametrize(
    "found",
    [
        lambda: eml(nested("creator/userId", "0000-0001")),
        lambda: iso(
            iso_resource("", nested("citedResponsibleParty/CI_ResponsibleParty/contactInfo", "0000-0001"))
        ),
        lambda: datacite(4, nested("creators/creator/nameIdentifier", "0000-0001")),
        lambda: json_ld({"creator": {"@id": "0000-0001"}}),
    ],
)
def test_a_creator_without_a_name_is_reported(found):
    assert 'origin: the creator with "0000-0001" has no name, and was left out' in found().problems


@pytest.mark.parametrize(
    "found",
    [
        lambda: eml(""),
        lambda: fgdc(""),
        lambda: iso(""),
        lambda: datacite(4, ""),
        lambda: dublin_core(""),
        lambda: json_ld({}),
    ],
)
def test_a_record_without_a_title_says_so(found):
    assert found().problems == ["title: no title was found, so search results cannot name this record"]


def test_each_translation_of_a_keyword_is_a_keyword():
    expected = ["kelp", "varech"]
    has(eml(nested("keywordSet/keyword", 'kelp<value xml:lang="fr">varech</value>')), keywords=expected)
    texts = "".join(nested("PT_FreeText/textGroup/LocalisedCharacterString", word) for word in expected)
    has(
        iso(
            iso_resource(
                nested("descriptiveKeywords/MD_Keywords/keyword", nested("CharacterString", "kelp") + texts)
            )
        ),
        keywords=expected,
    )
    names = [
        {"@value": word, "@language": language} for word, language in zip(expected, ("en", "fr"), strict=True)
    ]
    has(json_ld({"keywords": {"@type": "DefinedTerm", "name": names}}), keywords=expected)


@pytest.mark.parametrize(
    ("written", "in_json_ld", "in_xml"),
    [
        ("a, b (c, d), 2,4-D", ["a", "b (c, d)", "2,4-D"], True),
        ("Portland, Oregon; kelp", ["Portland, Oregon", "kelp"], True),
        ("Portland, Oregon", ["Portland", "Oregon"], False),
        ("551 Geology, hydrology, weather", ["551 Geology", "hydrology", "weather"], False),
    ],
)
def test_keywords_in_one_string_are_split_and_those_in_a_list_are_not(written, in_json_ld, in_xml):
    has(json_ld({"keywords": written}), keywords=in_json_ld)
    has(json_ld({"keywords": [written, "z"]}), keywords=[written, "z"])
    has(dublin_core(nested("subject", written)), keywords=in_json_ld if in_xml else [written])


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("CO<subscript>2</subscript> flux", "CO2 flux"),
        ("<emphasis>Poa</emphasis> <emphasis>annua</emphasis>", "Poa annua"),
        ("<i>H<sub>2</sub></i><b>O</b>", "H2O"),
        ("One<br/>two", "One two"),
        ("<![CDATA[<style>p {}</style><!-- x -->Use <script> tags]]>", "Use <script> tags"),
        ("<![CDATA[<p>CO<sub>2</sub> &amp; N</p><p>flux</p>]]>", "CO2 & N flux"),
        ("&amp;lt;p&amp;gt;Kelp&amp;lt;/p&amp;gt;", "Kelp"),
        ("a &lt;b and c&gt; d, R&amp;D, &lt;species&gt;", "a <b and c> d, R&D, <species>"),
    ],
)
def test_markup_becomes_text_and_splits_no_word(written, plain):
    for found in (
        eml(nested("title", written) + nested("abstract/para", written)),
        fgdc(nested("citation/citeinfo/title", written) + nested("descript/abstract", written)),
        datacite(
            3,
            nested("titles/title", written)
            + nested('descriptions/description descriptionType="Abstract"', written),
        ),
        dublin_core(nested("title", written) + nested("description", written)),
        iso(iso_resource(nested("abstract/CharacterString", written), title=written)),
    ):
        has(found, title=plain, abstract=plain)
        assert plain in found.fields["text"]


def test_a_licences_link_is_its_url():
    url = "https://example.org/open"
    has(
        eml(nested("intellectualRights/para", f'See <ulink url="{url}">this</ulink>.')),
        licenseDescription=["See this."],
        licenseUrl=[url],
    )
    anchor = nested(
        "resourceConstraints/MD_LegalConstraints/otherConstraints", f'<Anchor href="{url}">Open</Anchor>'
    )
    has(iso(iso_resource(anchor)), licenseDescription=["Open"], licenseUrl=[url])
    has(dublin_core(nested("license", url)), licenseUrl=[url])


def test_a_species_is_named_wherever_its_genus_stands():
    def taxon(rank, name, below=""):
        return nested(
            "taxonomicClassification", nested("taxonRankName", rank) + nested("taxonRankValue", name) + below
        )

    has(
        eml(taxon("GENUS", "Poa", taxon("Subgenus", "Ochlopoa", taxon("Species", "annua")))),
        scientificName=["Poa annua"],
    )
    has(eml(taxon("Genus", "Poa") + taxon("Species", "annua")), scientificName=["Poa", "Poa annua"])
    has(eml(taxon("Family", "Poaceae", taxon("", "Poa annua"))), scientificName=["Poa annua"])


@pytest.mark.parametrize(
    ("identifier", "member", "words"),
    [
        ("a%253Ab", "a:b", "garbled copy"),
        ("https://cn.example.org/cn/v1/resolve/a:b", "a:b", "garbled copy"),
        ("another", "another", 'although its URL names "a:b"'),
    ],
)
def test_a_disagreement_between_identifier_and_url_is_recorded(identifier, member, words):
    content = write_resource_map("map", ["a:b"], []).replace(b">a:b<", f">{identifier}<".encode())
    claims = map_claims("map", ORE_FORMAT_ID, content)
    assert [name for name in claims.about if name != "map"] == [member]
    assert [words in problem for problem in claims.problems] == [True]


def test_a_pid_that_holds_an_escape_or_is_a_url_is_not_garbled():
    pids = ["a%3Ab", "https://cn.dataone.org/cn/v2/resolve/a"]
    claims = map_claims("map", ORE_FORMAT_ID, write_resource_map("map", pids, []))
    assert (set(claims.about) - {"map"}, claims.problems) == (set(pids), [])
