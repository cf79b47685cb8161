from datetime import UTC, timedelta, timezone

import pytest
from hypothesis import given, strategies as st

from d1index.extract.dates import as_date
from d1index.extract.standards.fgdc import as_fgdc_date
from d1index.model.fields import solr_date

NINTH_OF_JULY = """2004-07-09|2004-7-9|2004-191|2004-W28-5|2004-07-09T|2004-07-09TZ|20040709|20040709Z
|2004-07-09Z|2004/07/09|2004.07.09|July 9, 2004|Jul. 9th 2004|9 July 2004|09-JUL-2004|Friday, 9 July 2004
|2004 Jul 9|2004-07-09 00:00:00|2004-07-08T24:00:00Z|2004\u201307\u201309
|2004年7月9日|9\u00a0July\u00a02004"""


@pytest.mark.parametrize("text", NINTH_OF_JULY.replace("\n", "").split("|"))
def test_b6_the_usual_spellings_of_a_day_agree(text):
    assert as_date(text) == as_fgdc_date(text) == "2004-07-09T00:00:00.000Z"


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("2004", "2004-01-01T00:00:00.000Z"),
        ("+2004", "2004-01-01T00:00:00.000Z"),
        ("200407", "2004-07-01T00:00:00.000Z"),
        ("July 2004", "2004-07-01T00:00:00.000Z"),
        ("7/25/2004", "2004-07-25T00:00:00.000Z"),
        ("25.07.2004", "2004-07-25T00:00:00.000Z"),
        ("07/07/2004", "2004-07-07T00:00:00.000Z"),
        ("2004-07-09T10.25", "2004-07-09T10:15:00.000Z"),
        ("2004-07-09T10:15:30.98765Z", "2004-07-09T10:15:30.987Z"),
        ("2004-07-09T22:00:00-05:00", "2004-07-10T03:00:00.000Z"),
        ("2004-07-09+02:00", "2004-07-08T22:00:00.000Z"),
        ("20040709T101530Z", "2004-07-09T10:15:30.000Z"),
        ("7/25/2004 3:05 PM", "2004-07-25T15:05:00.000Z"),
        ("Fri, 09 Jul 2004 10:15:30 GMT", "2004-07-09T10:15:30.000Z"),
        ("-0500", "-0500-01-01T00:00:00.000Z"),
        ("-20000", "-20000-01-01T00:00:00.000Z"),
    ],
)
def test_a_date_is_its_first_instant_in_utc(text, instant):
    assert as_date(text) == instant


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("01/02/2004", "ambiguous"),
        ("04-07-09", "ambiguous"),
        ("2004-02-30", "exists"),
        ("2003-366", "exists"),
        ("2004-07-09T10:15:61", "exists"),
        ("9999-12-31T23:00:00-05:00", "out of range"),
        ("20040", "not a date"),
        ("2004-2005", "not a date"),
        ("Marine 2004", "not a date"),
        ("T10:15", "not a date"),
        ("2004-07-09 10:15 CST", "not a date"),
    ],
)
def test_an_ambiguous_or_impossible_date_is_refused_with_its_reason(text, reason):
    with pytest.raises(ValueError, match=reason):
        as_date(text)


@pytest.mark.parametrize(
    "text", ["2004", "200407091", "2004 onwards", "2004-2006", "2004 and 2006", "2004|2006"]
)
def test_fgdc_spans_give_their_first_year(text):
    assert as_fgdc_date(text) == "2004-01-01T00:00:00.000Z"


@pytest.mark.parametrize("text", ["20040230", "200413", "200400", "0000", "98", "Marine 2004"])
def test_b6_fgdc_dates_neither_roll_over_nor_guess_a_month(text):
    with pytest.raises(ValueError, match=r"date|year"):
        as_fgdc_date(text)


@given(st.datetimes(timezones=st.just(UTC)).filter(lambda d: 1 < d.year < 9999), st.integers(-839, 839))
def test_any_instant_in_any_zone_agrees_with_python(moment, minutes):
    assert as_date(moment.astimezone(timezone(timedelta(minutes=minutes))).isoformat()) == solr_date(moment)
