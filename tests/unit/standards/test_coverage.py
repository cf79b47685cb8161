"""Several periods and several places, in each way that a standard has of writing them."""

import pytest
from hypothesis import given, strategies as st

from d1index.extract.geometry import contains, smallest_box
from tests.support.metadata import (
    FGDC,
    bounds,
    datacite,
    dublin_core,
    eml,
    eml_boxes,
    extract,
    fgdc,
    iso,
    json_ld,
    nested,
)

WKT = "http://www.opengis.net/ont/geosparql#asWKT"
TIME = "http://www.w3.org/2006/time#"


def days(found):
    return tuple(
        found.fields.get(name, "").removesuffix("T00:00:00.000Z") for name in ("beginDate", "endDate")
    )


def faults(found):
    return [problem for problem in found.problems if not problem.startswith("title:")]


def iso_extent(*parts):
    return iso(nested("identificationInfo/MD_DataIdentification/extent/EX_Extent", "".join(parts)))


def iso_time(inside):
    return nested("temporalElement/EX_TemporalExtent/extent", inside)


def iso_box(north, south, east, west, more=""):
    sides = {"northBoundLatitude": north, "southBoundLatitude": south}
    sides |= {"eastBoundLongitude": east, "westBoundLongitude": west}
    inside = "".join(nested(f"{name}/Decimal", value) for name, value in sides.items())
    return nested("geographicElement/EX_GeographicBoundingBox", more + inside)


def iso_polygon(system, numbers):
    polygon = f'<Polygon srsName="{system}">{nested("exterior/LinearRing", numbers)}</Polygon>'
    return nested("geographicElement/EX_BoundingPolygon/polygon", polygon)


def arcgis_extent(inside):
    return extract(FGDC, nested("metadata/dataIdInfo/dataExt", inside))


SAME_PERIODS = {
    "EML": lambda: eml(
        nested("coverage/temporalCoverage/singleDateTime/calendarDate", 2009)
        + nested(
            "coverage/temporalCoverage/rangeOfDates",
            nested("beginDate/calendarDate", 2001) + nested("endDate/calendarDate", 2003),
        )
    ),
    "FGDC": lambda: fgdc(
        nested(
            "timeperd/timeinfo/mdattim",
            "".join(nested("sngdate/caldate", date) for date in ("20090101", "2001-2003", "Unknown")),
        )
    ),
    "ArcGIS": lambda: arcgis_extent(
        nested(
            "tempEle/TempExtent/exTemp",
            nested("TM_Instant/tmPosition", "2009-01-01T00:00:00")
            + nested("TM_Period", nested("tmBegin", 2001) + nested("tmEnd", 2003)),
        )
    ),
    "ISO": lambda: iso_extent(
        iso_time(nested("TimeInstant/timePosition", 2009)),
        iso_time(
            nested("TimePeriod", nested("beginPosition", 2001) + nested("end/TimeInstant/timePosition", 2003))
        ),
    ),
    "DataCite": lambda: datacite(
        4,
        "".join(
            nested(f'dates/date dateType="{kind}"', text)
            for kind, text in [("Collected", "2009"), ("Coverage", "2001/2003"), ("Updated", "2020")]
        ),
    ),
    "Dublin Core": lambda: dublin_core(
        "<temporal>2009</temporal><coverage>start=2001; end=2003</coverage><coverage>Peru</coverage>"
    ),
    "schema.org": lambda: json_ld({"temporalCoverage": ["2009", {"startDate": "2001", "endDate": "2003"}]}),
    "OWL-Time": lambda: json_ld(
        {
            "temporalCoverage": {
                TIME + "hasBeginning": {TIME + "inXSDDate": "2001-01-01"},
                TIME + "hasEnd": {TIME + "inXSDgYear": "2009"},
            }
        }
    ),
}


@pytest.mark.parametrize("standard", SAME_PERIODS)
def test_several_periods_give_the_earliest_begin_and_the_latest_end(standard):
    found = SAME_PERIODS[standard]()
    assert (days(found), faults(found)) == (("2001-01-01", "2009-01-01"), [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2018-02-15/03-14", ("2018-02-15", "2018-03-14")),
        ("2018-02-15/20", ("2018-02-15", "2018-02-20")),
        ("2018-02/04", ("2018-02-01", "2018-04-01")),
        ("20180215/0314", ("2018-02-15", "2018-03-14")),
        ("20180215/2019", ("2018-02-15", "2019-01-01")),
        ("2018-02-15T13:30+01:00/15:30", ("2018-02-15T12:30:00.000Z", "2018-02-15T14:30:00.000Z")),
        ("2018-01-31/P1M", ("2018-01-31", "2018-02-28")),
        ("P1Y2D/2018-02-15", ("2017-02-13", "2018-02-15")),
        ("2004/07", ("2004-07-01", "2004-07-01")),
        ("1990-2000", ("1990-01-01", "2000-01-01")),
        ("1990-05-01 - 2000-06-02", ("1990-05-01", "2000-06-02")),
        ("May 1990 to June 2000", ("1990-05-01", "2000-06-01")),
        ("Begin 1990-05-01T00:00:00; End 2000-06-02T00:00:00", ("1990-05-01", "2000-06-02")),
        ("1990-present", ("1990-01-01", "")),
        ("-0500/-0300", ("-0500-01-01", "-0300-01-01")),
    ],
)
def test_a_period_in_one_text_is_read_alike_in_every_standard(text, expected):
    for found in (
        json_ld({"temporalCoverage": text}),
        dublin_core(nested("temporal", text)),
        datacite(3, nested('dates/date dateType="Collected"', text)),
    ):
        assert (days(found), faults(found)) == (expected, [])


def test_years_before_the_era_are_ordered_as_numbers():
    assert days(json_ld({"temporalCoverage": ["-0300", "-20000", "0100"]})) == ("-20000-01-01", "0100-01-01")


def test_a_period_that_goes_on_leaves_the_whole_without_an_end():
    going_on = nested(
        "TimePeriod", nested("beginPosition", 2005) + '<endPosition indeterminatePosition="now"/>'
    )
    assert days(iso_extent(iso_time(nested("TimeInstant/timePosition", 2001)), iso_time(going_on))) == (
        "2001-01-01",
        "",
    )
    assert days(json_ld({"temporalCoverage": ["2001/2002", "2005/.."]})) == ("2001-01-01", "")


@pytest.mark.parametrize(
    ("found", "field"),
    [
        (
            lambda: eml(
                nested("coverage/temporalCoverage/singleDateTime/alternativeTimeScale/timeScaleName", "ICS")
            ),
            "beginDate",
        ),
        (lambda: fgdc(nested("timeperd/timeinfo/sngdate/caldate", "spring")), "beginDate"),
        (lambda: json_ld({"temporalCoverage": {"name": "Holocene"}}), "beginDate"),
        (lambda: json_ld({"temporalCoverage": "2009/2001"}), "endDate"),
        (lambda: json_ld({"temporalCoverage": "2001/P99999Y"}), "endDate"),
        (lambda: json_ld({"spatialCoverage": {"geo": {"polygon": "1 2 3"}}}), "northBoundCoord"),
        (lambda: json_ld({"spatialCoverage": {"geo": {"latitude": 5}}}), "northBoundCoord"),
        (
            lambda: json_ld({"spatialCoverage": {"geo": {"polygon": "10 50,10 51,11 51,10 50"}}}),
            "northBoundCoord",
        ),
        (lambda: json_ld({"spatialCoverage": {WKT: "SRID=3857;POINT(10 20)"}}), "northBoundCoord"),
        (lambda: iso_extent(iso_polygon("EPSG:27700", nested("posList", "1 2 3 4"))), "northBoundCoord"),
        (lambda: dublin_core('<spatial xsi:type="dcterms:Box">name=Peru</spatial>'), "northBoundCoord"),
        (lambda: eml(eml_boxes((65.1, 65, -147.1, -147))), "westBoundCoord"),
    ],
)
def test_a_date_or_a_place_that_is_unusable_or_in_doubt_is_reported(found, field):
    assert [problem.partition(":")[0] for problem in faults(found())] == [field]


SAME_PLACES = {
    "EML": lambda: eml(eml_boxes((10, 5, 175, 170), (2, 0, -170, -175))),
    "ISO": lambda: iso_extent(
        iso_box(10, 5, 175, 170),
        iso_box(2, 0, -170, -175),
        iso_box(80, 70, 9, 8, nested("extentTypeCode/Boolean", "false")),
    ),
    "DataCite": lambda: datacite(
        3,
        nested(
            "geoLocations/geoLocation",
            nested("geoLocationBox", "5 170 10 175") + nested("geoLocationPoint", "0 -170"),
        ),
    ),
    "Dublin Core": lambda: dublin_core(
        nested("spatial", "northlimit=10; southlimit=5; eastlimit=175; westlimit=170")
        + nested("coverage", "east=-170; north=0")
    ),
    "schema.org": lambda: json_ld(
        {"spatialCoverage": [{"geo": {"box": "5 170 10 175"}}, {"geo": {"latitude": 0, "longitude": 190}}]}
    ),
    "WKT": lambda: json_ld({"spatialCoverage": {"geo": {WKT: "MULTIPOINT(170 10, -170 0)"}}}),
}


@pytest.mark.parametrize("standard", SAME_PLACES)
def test_several_places_give_the_smallest_box_across_the_antimeridian(standard):
    found = SAME_PLACES[standard]()
    assert (bounds(found), faults(found)) == ((10, 0, -170, 170), [])


LONGITUDES = st.integers(-18, 18).map(lambda tens: tens * 10.0)


@given(st.lists(st.tuples(st.just(1.0), st.just(0.0), LONGITUDES, LONGITUDES), min_size=2, max_size=4))
def test_no_box_round_the_places_is_narrower(boxes):
    def width(box):
        return box[2] - box[3] + 360 * (box[2] < box[3])

    whole = smallest_box(boxes)
    rivals = [(1.0, 0.0, one[2], other[3]) for one in boxes for other in boxes]
    assert all(contains(whole, box) for box in boxes)
    assert all(width(whole) <= width(rival) for rival in rivals if all(contains(rival, box) for box in boxes))


def ring_points(point, latitude, longitude):
    corners = [(56, -6), (57, -6), (57, -5)]
    return "".join(nested(point, nested(latitude, y) + nested(longitude, x)) for y, x in corners)


SAME_SHAPES = {
    "EML points": lambda: eml(
        nested(
            "coverage/geographicCoverage/datasetGPolygon/datasetGPolygonOuterGRing",
            ring_points("gRingPoint", "gRingLatitude", "gRingLongitude"),
        )
    ),
    "FGDC points": lambda: fgdc(
        nested("spdom/dsgpoly/dsgpolyo", ring_points("grngpoin", "gringlat", "gringlon"))
    ),
    "FGDC ring": lambda: fgdc(nested("spdom/dsgpoly/dsgpolyo/gring", "-6,56 -6,57 -5,57")),
    "FGDC without spdom": lambda: fgdc(
        "<westbc>-6</westbc><eastbc>-5</eastbc><northbc>57</northbc><southbc>56</southbc>"
    ),
    "GML in EPSG's order": lambda: iso_extent(
        iso_polygon("urn:ogc:def:crs:EPSG::4326", nested("posList", "56 -6 57 -6 57 -5"))
    ),
    "GML in CRS84": lambda: iso_extent(
        iso_polygon("urn:ogc:def:crs:OGC:1.3:CRS84", "<pos>-6 56 9</pos><pos>-5 57 9</pos>")
    ),
    "GML 2": lambda: iso_extent(iso_polygon("", nested("coordinates", "-6,56 -5,57"))),
    "GML whose order the box shows": lambda: iso_extent(
        iso_box(57, 56, -5, -6), iso_polygon("", nested("posList", "-6 56 -5 57"))
    ),
    "WKT in Dublin Core": lambda: dublin_core(nested("spatial", "LINESTRING Z (-6 56 0, -5 57 0)")),
    "WKT in EPSG's order": lambda: json_ld(
        {
            "spatialCoverage": {
                WKT: "<http://www.opengis.net/def/crs/EPSG/0/4326> POLYGON((56 -6, 57 -5, 56 -6))"
            }
        }
    ),
    "WKT collection": lambda: json_ld(
        {"spatialCoverage": "GEOMETRYCOLLECTION(POINT(-6 56), MULTIPOLYGON(((-5 57, -5.5 56.5, -5 57))))"}
    ),
    "WKT envelope": lambda: json_ld({"spatialCoverage": {"geo": {"box": "ENVELOPE(-6, -5, 57, 56)"}}}),
    "GeoJSON": lambda: json_ld(
        {"spatialCoverage": {"geo": '{"type": "Polygon", "coordinates": [[[-6, 56], [-5, 57]]]}'}}
    ),
    "decimal commas": lambda: json_ld({"spatialCoverage": {"geo": {"box": "56,0000 -6 57,0 -5,0"}}}),
}


@pytest.mark.parametrize("how", SAME_SHAPES)
def test_polygons_lines_and_wkt_count_as_places(how):
    found = SAME_SHAPES[how]()
    assert (bounds(found), faults(found)) == ((57, 56, -5, -6), [])
    assert found.fields["geohash_2"] == ["gf"]


@pytest.mark.parametrize(
    ("west", "east", "north", "expected"),
    [
        (-100, 100, 5, (100, -100)),
        (170, -170, 5, (-170, 170)),
        (-179, 179, 80, (179, -179)),
        (-180, 120, 5, (120, -180)),
    ],
)
def test_wkt_crosses_the_antimeridian_only_where_that_is_plainly_meant(west, east, north, expected):
    ring = f"{west} 0, {east} 0, {east} {north}, {west} {north}, {west} 0"
    assert bounds(json_ld({"spatialCoverage": {WKT: f"POLYGON(({ring}))"}}))[2:] == expected


def test_a_ring_round_nearly_all_the_earth_is_no_sliver_on_the_antimeridian():
    ring = "-50 -179 50 -179 50 178 -50 178 -50 -179"
    assert bounds(json_ld({"location": {"geo": {"polygon": ring}}})) == (50, -50, 178, -179)


def test_a_circle_gives_the_box_round_it():
    found = json_ld({"spatialCoverage": {"geo": {"circle": "60 10 111195"}}})
    assert bounds(found) == pytest.approx((61, 59, 12, 8), abs=0.001)
