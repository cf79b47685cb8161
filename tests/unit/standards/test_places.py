from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, strategies as st

from d1index.extract.places import geohash
from tests.support.metadata import bounds, datacite, dublin_core, eml, eml_boxes, fgdc, iso, nested

BOX = (10, 0, 20, 10)


def bisected(latitude, longitude):
    """The textbook algorithm."""
    spans, point, bits = [[-180, 180], [-90, 90]], (longitude, latitude), ""
    for step in range(45):
        middle = sum(span := spans[step % 2]) / 2
        upper = point[step % 2] >= middle
        span[not upper] = middle
        bits += str(int(upper))
    return "".join("0123456789bcdefghjkmnpqrstuvwxyz"[int(bits[i : i + 5], 2)] for i in range(0, 45, 5))


@given(st.integers(-90_000, 90_000), st.integers(-180_000, 180_000))
def test_geohash_agrees_with_bisection(latitude, longitude):
    assert geohash(latitude / 1000, longitude / 1000) == bisected(latitude / 1000, longitude / 1000)


@pytest.mark.parametrize(
    ("box", "centre"),
    [
        (BOX, (5, 15)),
        ((10, 0, -170, 160), (5, 175)),
        ((10, 0, 5, 5), (5, 5)),
        ((3, 3, 20, 10), (3, 15)),
        ((10, 0, 10, 20), (5, -165)),
        ((10, 0, 220, 200), (5, -150)),
    ],
)
def test_b8_a_box_is_hashed_at_its_middle(box, centre):
    assert eml(eml_boxes(box)).fields["geohash_9"] == [bisected(*centre)]


def test_b7_longitudes_past_180_are_west():
    assert bounds(eml(eml_boxes((10, 0, 220, 200)))) == (10, 0, -140, -160)
    assert bounds(eml(eml_boxes((10, 0, 360, 0)))) == (10, 0, 180, -180)


def test_b7_fgdc_latitudes_are_checked():
    sides = "<northbc>120</northbc><southbc>0</southbc><eastbc>120</eastbc><westbc>1</westbc>"
    found = fgdc(nested("spdom/bounding", sides))
    assert bounds(found) == (None, 0, 120, 1)
    assert found.problems[0] == 'northBoundCoord: "120" is not a latitude from -90 to 90'


@pytest.mark.parametrize("text", ["45N", "45,5", "1_0", "NaN", "inf", "1e999", "\u0664\u0665"])
def test_b7_iso_bounds_are_checked(text):
    box = (
        "identificationInfo/MD_DataIdentification/extent/EX_Extent/geographicElement/EX_GeographicBoundingBox"
    )
    found = iso(
        nested(box, nested("northBoundLatitude/Decimal", text) + nested("southBoundLatitude/Decimal", "1"))
    )
    assert bounds(found) == (None, 1, None, None)
    assert found.problems[0].startswith(f'northBoundCoord: "{text}" is not')


@pytest.mark.parametrize("bad", [("x", 0, 20, 10), (0, 10, 20, 10), (None, None, 2, 1), (95, 0, 1, 0)])
def test_b9_a_bad_box_leaves_the_others_their_geohashes(bad):
    found = eml("<title>Kelp</title>" + eml_boxes(BOX, bad, (10, 0, -170, 160)))
    assert found.fields["geohash_9"] == ["s2fsmq4xj", "xbukqnpp5"]
    assert len(found.problems) == 1


def test_a_faulty_box_gives_bounds_only_if_there_is_no_sound_one():
    assert bounds(eml(eml_boxes(("x", 50, 70, 60), BOX))) == BOX
    assert bounds(eml(eml_boxes(("x", 50, 70, 60)))) == (None, 50, 70, 60)


def test_b19_a_datacite_point_fills_all_four_bounds():
    found = datacite(3, nested("geoLocations/geoLocation/geoLocationPoint", "5 15"))
    assert (bounds(found), found.fields["geohash_9"]) == ((5, 5, 15, 15), ["s2fsmq4xj"])


def test_a_datacite_polygon_may_cross_the_antimeridian():
    corners = "".join(
        nested("polygonPoint", f"<pointLongitude>{x}</pointLongitude><pointLatitude>{y}</pointLatitude>")
        for x, y in [(-170, 0), (160, 0), (160, 10), (-170, 10), (-170, 0)]
    )
    assert bounds(datacite(4, nested("geoLocations/geoLocation/geoLocationPolygon", corners))) == (
        10,
        0,
        -170,
        160,
    )


def test_b20_geohash_lengths_hold_on_many_threads():
    def hashes(north):
        limits = f"northlimit={north}; southlimit=0; eastlimit=20; westlimit=10"
        fields = dublin_core(f'<spatial xsi:type="dcterms:Box">{limits}</spatial>').fields
        return [fields[f"geohash_{length}"] for length in range(1, 10)]

    norths = list(range(80)) * 5
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(hashes, norths))
    assert found == [[[bisected(north / 2, 15)[:length]] for length in range(1, 10)] for north in norths]
