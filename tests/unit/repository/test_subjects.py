import re

import pytest
from hypothesis import given, settings, strategies

from d1index.model.subjects import canonical_subject, loose_subject
from d1index.repository.solr_access import candidates_pattern

# What OpenJDK 17's X500Principal.getName("RFC2253") gave. None means that it is no name, or unchanged.
AS_JAVA_WRITES = {
    "uid=a,o=b": "UID=a,O=b",
    "cn=A b, o=b ; dc=x": "CN=A b,O=b,DC=x",
    "\n cn=a,o=b\n ": "CN=a,O=b\n",
    "cn= a  b ": "CN=a  b",
    'cn=" a, b " ,o=c': r"CN=a\, b,O=c",
    r"cn=a\2Cb": r"CN=a\,b",
    r"cn=\c3\a9": "CN=é",
    "cn=a=b#c": r"CN=a\=b\#c",
    "cn=#0c0161": "CN=a",
    "cn=#020101": "CN=#020101",
    r"cn=\20a\ ": r"CN=\ a\ ",
    "o=b+cn=a": "O=b+CN=a",
    "s=CA": "ST=CA",
    "oid.2.5.4.3=a": "CN=a",
    "emailaddress=a@b": "1.2.840.113549.1.9.1=#1603614062",
    "surname=é": "2.5.4.4=#0c02c3a9",
    "1.2.3=a": "1.2.3=#130161",
    "cn=": "CN=",
    **dict.fromkeys(["cn=a,", "cn=a,,o=b", 'cn="a"x', "cn=a<b", r"cn=a\x", "sn=x", "/DC=org/CN=a"]),
    **dict.fromkeys(["http://x/?a=b", " public", "Public"]),
}


@pytest.mark.parametrize(("subject", "written"), AS_JAVA_WRITES.items())
def test_a_subject_is_compared_in_the_form_that_java_gives_it(subject, written):
    assert canonical_subject(subject) == (written or subject)


def test_names_that_differ_in_bytes_that_are_not_utf8_stay_different():
    assert canonical_subject(r"cn=\c3") != canonical_subject(r"cn=\c4")


_VALUES = strategies.lists(
    strategies.sampled_from(["a", "A", " ", "é", "=", "#", '"', r"\,", r"\2c", r"\ ", r"\\", ".", "\n"]),
    max_size=3,
).map("".join)
_KEYS = strategies.sampled_from(["cn", "CN ", " o", "email"])
_NAMES = strategies.builds(
    str.join,
    strategies.sampled_from([",", "; ", "+"]),
    strategies.lists(strategies.builds("{}={}".format, _KEYS, _VALUES), min_size=1, max_size=2),
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(_NAMES)
def test_solr_is_asked_for_every_spelling_of_a_name(name):
    canonical = canonical_subject(name)
    assert canonical_subject(canonical) == canonical
    if pattern := candidates_pattern([canonical]):
        assert re.fullmatch(pattern, canonical)
        assert re.fullmatch(pattern, name)


def test_solr_is_not_asked_for_other_names_nor_for_an_orcid():
    for other in ("CN=Jo Other,DC=org", "CN=Jo Example 2,DC=org"):
        assert not re.fullmatch(candidates_pattern(["CN=Jo Example,DC=org"]), other)
    assert candidates_pattern(["public", "http://orcid.org/0000-0002-1825-009X"]) is None


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "http://orcid.org/0000-0002-1825-009X",
            "https://orcid.org/0000-0002-1825-009x/",
            "0000-0002-1825-009X",
        ],
        ["CN=Jo Example,O=b,DC=org", "cn=jo example, o=B, dc=org", "/DC=org/O=b/CN=Jo Example"],
        ["public", " PUBLIC"],
    ],
)
def test_spellings_that_a_person_would_confuse_are_recognised(spellings):
    assert len(set(map(loose_subject, spellings))) == 1
    assert loose_subject(spellings[0]) != loose_subject(spellings[0] + "2")
