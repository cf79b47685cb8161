import pytest

from d1index.extract.detect import detect_format
from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.extract.system import system_fields
from d1index.model.errors import SettingsError
from d1index.model.sysmeta_xml import parse_sysmeta
from tests.support.metadata import (
    EML,
    ISO,
    ISO_3,
    PID,
    bounds,
    datacite,
    default_extractor,
    dublin_core,
    eml,
    eml_text,
    extract,
    fgdc,
    iso,
    nested,
    portal,
)

OLD_EML = "eml://ecoinformatics.org/eml-2.1.1"


def day(text):
    return f"{text}T00:00:00.000Z"


@pytest.mark.parametrize(
    ("format_id", "document"),
    [
        ("http://datacite.org/schema/kernel-3.0", nested("resource/titles/title", "Kelp")),
        (
            "http://dublincore.org/schemas/xmls/qdc/2008/02/11/qualifieddc.xsd",
            nested("qualifieddc/title", "Kelp"),
        ),
        (
            "http://purl.org/ornl/schema/mercury/terms/v1.0",
            nested("metadata/idinfo/citation/citeinfo/title", "Kelp"),
        ),
    ],
)
def test_b1_datacite_qualified_dublin_core_and_mercury_are_on(format_id, document):
    assert extract(format_id, document).fields["title"] == "Kelp"
    assert default_extractor().formats[format_id].type == "METADATA"


def test_b2_one_bad_value_costs_only_itself():
    found = eml("<title>Kelp</title><pubDate>2004-02-30</pubDate>")
    assert found.fields["title"] == "Kelp"
    assert "pubDate" not in found.fields
    assert found.problems == ['pubDate: "2004-02-30" is not a date or time that exists']


def test_b2_a_long_term_is_cut_on_a_character_boundary_and_long_text_is_not():
    long = "a" + "é" * 20_000
    found = eml(f"<title>{long}</title><abstract>{long}</abstract>" + nested("keywordSet/keyword", long))
    assert found.fields["title"] == found.fields["keywords"][0] == "a" + "é" * 16_382
    assert found.fields["abstract"] == long
    assert [problem.split(":")[0] for problem in found.problems] == ["title", "keywords"]


def test_b3_version_1_system_metadata_is_indexed():
    document = """<d1:systemMetadata xmlns:d1="http://ns.dataone.org/service/types/v1"><identifier>a</identifier>
        <formatId>text/csv</formatId><rightsHolder>owner</rightsHolder></d1:systemMetadata>"""
    fields = system_fields("a", parse_sysmeta(document.encode()), default_extractor()).fields
    assert (fields["id"], fields["formatType"], fields["rightsHolder"]) == ("a", "DATA", "owner")


def test_b4_cdata_and_comments_do_not_split_text():
    found = eml(
        "<abstract>\n<![CDATA[a < b]]></abstract>"
        + nested("keywordSet", "<keyword>k1 <![CDATA[k2]]> k3</keyword><keyword>p<!--c-->q</keyword>")
    )
    assert (found.fields["abstract"], found.fields["keywords"]) == ("a < b", ["k1 k2 k3", "pq"])


@pytest.mark.parametrize(
    "titles",
    [
        "<title> </title><title>Kelp</title>",
        '<title>\n<value xml:lang="en">Kelp</value>\n</title>',
        '<title>\n<value xml:lang="es">Algas</value>Kelp</title>',
    ],
)
def test_b5_a_blank_first_node_hides_nothing(titles):
    assert eml(titles).fields["title"] == "Kelp"


@pytest.mark.parametrize(
    "temporal",
    [
        '<temporal xsi:type="dcterms:Period">start=2001; end=2002-03</temporal>',
        '<temporal xsi:type="Period">start= 2001;\nend = 2002-03; scheme=W3C-DTF;</temporal>',
        '<temporal>2002</temporal><temporal xsi:type="dc:Period">start=2001; end=2002-03;</temporal>',
        "<temporal>2001/2002-03</temporal>",
    ],
)
def test_b10_a_period_gives_one_start_and_one_end(temporal):
    fields = dublin_core(temporal).fields
    assert (fields["beginDate"], fields["endDate"]) == (day("2001-01-01"), day("2002-03-01"))


def test_a_period_in_another_scheme_is_not_guessed():
    found = dublin_core('<temporal xsi:type="Period">start=65; scheme=Geological timescale</temporal>')
    assert "beginDate" not in found.fields
    assert "scheme" in found.problems[0]


def test_b13_bars_in_names_are_text():
    person = nested("individualName/surName", "A|B") + nested("organizationName", "C| D")
    found = eml(nested("creator", person) + nested("creator/organizationName", "E||F|G"))
    assert found.fields["origin"] == ["A|B", "E||F|G"]


@pytest.mark.parametrize(
    ("species", "names"),
    [(["annua", "Poa alpina", "P. bulbosa"], ["Poa annua", "Poa alpina", "Poa bulbosa"]), ([], ["Poa"])],
)
def test_b14_a_scientific_name_has_genus_and_species_once(species, names):
    def tree(node, rank, value):
        below = "".join(nested(node, nested(rank, "Species") + nested(value, name)) for name in species)
        return nested(node, nested(rank, "Genus") + nested(value, "Poa") + below)

    assert (
        eml(tree("taxonomicClassification", "taxonRankName", "taxonRankValue")).fields["scientificName"]
        == names
    )
    assert fgdc(tree("taxoncl", "taxonrn", "taxonrv")).fields["scientificName"] == names


def test_b16_fgdc_editions_and_portal_award_titles_are_found():
    assert fgdc(nested("citation/citeinfo/edition", "2")).fields["edition"] == "2"
    assert portal(nested("award/title", "Kelp")).fields["awardTitle"] == ["Kelp"]


def services(*bodies):
    return "".join(nested("identificationInfo/SV_ServiceIdentification", body) for body in bodies)


@pytest.mark.parametrize(
    ("couplings", "expected"),
    [(["mixed"], "mixed"), (["loose", "tight"], "mixed"), (["loose", "loose"], "loose")],
)
def test_b17_coupling_is_one_of_three_words(couplings, expected):
    codes = (nested("couplingType", f'<SV_CouplingType codeListValue="{value}"/>') for value in couplings)
    assert iso(services(*codes)).fields["serviceCoupling"] == expected


def test_b18_service_types_come_from_a_file_and_fall_back_to_the_text(tmp_path):
    document = services(
        *(nested("serviceType/LocalName", name) for name in ("ERDDAP OPeNDAP", "OGC:WMS", "ftp"))
    )
    assert iso(document).fields["serviceType"] == ["OPeNDAP", "WMS", "ftp"]
    types = tmp_path / "types.xml"
    types.write_text(nested("serviceTypes/serviceType", "<name>FTP</name><matches>.*(?i)FTP</matches>"))
    extractor = Extractor(ExtractSettings(service_types_file=types))
    assert iso(document, extractor).fields["serviceType"] == ["ERDDAP OPeNDAP", "OGC:WMS", "FTP"]
    assert extractor.version != default_extractor().version
    types.write_text("<serviceTypes/>")
    with pytest.raises(SettingsError, match="no serviceType"):
        Extractor(ExtractSettings(service_types_file=types))


def test_eml_attributes_are_in_their_fields_and_once_in_the_text():
    attribute = "<attributeName>depth</attributeName><attributeDefinition>Water depth</attributeDefinition>"
    attribute += nested("measurementScale/ratio/unit/standardUnit", "meter")
    table = nested(
        "dataTable", "<entityName>hidden</entityName>" + nested("attributeList/attribute", attribute)
    )
    fields = eml(f"<title>Kelp</title>{table}{table}").fields
    assert fields["attribute"] == ["depth Water depth meter"] * 2
    assert fields["text"] == f"Kelp {PID} depth Water depth meter"


@pytest.mark.parametrize("named", [EML, OLD_EML])
def test_the_document_decides_its_version_and_the_format_id_does_not(named):
    funding = nested("project/funding/para", "Grant 1")
    assert extract(named, eml_text(funding)).fields["funding"] == ["Grant 1"]
    assert "funding" not in extract(named, eml_text(funding, OLD_EML)).fields


def test_datacite_4_fills_the_fields_of_datacite_3_and_its_funding():
    creator = "<creatorName>Field Crew</creatorName><givenName>Field</givenName><familyName>Crew</familyName>"
    box = nested("westBoundLongitude", 10) + nested("eastBoundLongitude", 20)
    box += nested("southBoundLatitude", 0) + nested("northBoundLatitude", 10)
    found = datacite(
        4,
        nested("creators/creator", creator)
        + nested("relatedItems/relatedItem/titles/title", "Another work")
        + nested("titles/title", "Kelp")
        + nested('dates/date dateType="Collected"', "2001/2002")
        + nested('descriptions/description descriptionType="Abstract"', "One<br/>two")
        + nested("geoLocations/geoLocation/geoLocationBox", box)
        + nested(
            "fundingReferences/fundingReference", nested("funderName", "Fund") + nested("awardNumber", 7)
        ),
    )
    assert bounds(found) == (10, 0, 20, 10)
    expected = {
        "title": "Kelp",
        "abstract": "One two",
        "author": "Field Crew",
        "authorSurName": "Crew",
        "authorGivenName": "Field",
        "endDate": day("2002-01-01"),
        "funderName": ["Fund"],
        "awardNumber": ["7"],
    }
    assert {name: found.fields.get(name) for name in expected} == expected


@pytest.mark.parametrize("named", [ISO_3, ISO])
def test_iso_19115_3_fills_the_fields_of_iso_19139(named):
    def party(role, body):
        code = nested("role", f'<CI_RoleCode codeListValue="{role}"/>')
        return nested("citedResponsibleParty/CI_Responsibility", code + nested("party/CI_Organisation", body))

    def date(kind, text):
        code = nested("dateType", f'<CI_DateTypeCode codeListValue="{kind}"/>')
        return nested("date/CI_Date", nested("date/Date", text) + code)

    citation = (
        nested("title/CharacterString", "Kelp") + date("creation", "2001") + date("publication", "2003")
    )
    citation += party("publisher", nested("name/CharacterString", "Example Press"))
    citation += party("author", nested("individual/CI_Individual/name/CharacterString", "Field Crew"))
    period = (
        "extent/EX_Extent/temporalElement/EX_TemporalExtent/extent/TimePeriod/begin/TimeInstant/timePosition"
    )
    online = "distributor/MD_Distributor/distributorTransferOptions/MD_DigitalTransferOptions/onLine"
    link = nested("linkage/CharacterString", "https://example.org/wms") + nested(
        "protocol/CharacterString", "OGC:WMS"
    )
    body = nested(
        "identificationInfo/MD_DataIdentification",
        nested("citation/CI_Citation", citation) + nested(period, "1999"),
    ) + nested(f"distributionInfo/MD_Distribution/{online}/CI_OnlineResource", link)
    document = f'<MD_Metadata xmlns="{ISO_3}">{body}</MD_Metadata>'
    expected = {
        "title": "Kelp",
        "pubDate": day("2003-01-01"),
        "beginDate": day("1999-01-01"),
        "author": "Field Crew",
        "origin": ["Field Crew"],
        "contactOrganization": ["Example Press"],
        "isService": True,
        "serviceType": ["WMS"],
        "serviceEndpoint": ["https://example.org/wms"],
    }
    fields = extract(named, document).fields
    assert {name: fields.get(name) for name in expected} == expected
    assert detect_format(document.encode()) == ISO_3


def test_a_flood_of_problems_is_counted_and_not_listed():
    found = eml("<title>Kelp</title>" + "".join(f"<pubDate>day {number}</pubDate>" for number in range(150)))
    assert found.problems[100:] == ["content: 50 more problems are not listed"]


@pytest.mark.parametrize(
    "content", [b"", b"a,b\n1,2", b"<html/>", b"<metadata/>", b"<eml", b"{}", b"[1", b"\x89PNG"]
)
def test_other_files_have_no_detected_format(content):
    assert detect_format(content) is None
