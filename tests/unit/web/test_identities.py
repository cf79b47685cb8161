"""Tokens, their keys, and the file of groups."""

import time
from datetime import timedelta

import jwt
import pytest
import trustme

from d1index.model.errors import SettingsError
from d1index.web.directory import Directory
from d1index.web.tokens import BadToken, TrustedKeys, create_key_pair, issue_token, read_signing_key

HOUR = timedelta(hours=1)
GROUPS = """
groups:
  CN=Équipe, O=Example:
    - no
  CN=institute:
    - CN=Équipe, O=Example
equivalents:
  - [ana, "007"]
  - ["007", no]
verified:
  - "007"
"""
SAVED_AS = {
    "plain": str.encode,
    "marked": lambda text: text.encode("utf-8-sig"),
    "wide": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "indented": lambda text: ("\n" + text).replace("\n", "\n  ").encode(),
}


@pytest.fixture(scope="module")
def public(tmp_path_factory):
    return create_key_pair(tmp_path_factory.mktemp("keys") / "key")


@pytest.fixture(scope="module")
def key(public):
    return read_signing_key(public.with_suffix(""))


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_read_the_same_however_they_were_saved(tmp_path, public, key, save):
    (tmp_path / "key").write_bytes(save(public.read_text()))
    (tmp_path / "groups").write_bytes(save(GROUPS))
    assert TrustedKeys([tmp_path / "key"]).verify(issue_token(key, "ana", HOUR)).subject == "ana"
    directory = Directory(tmp_path / "groups")
    assert directory.subjects_of("ana") == {
        "ana",
        "007",
        "no",
        "CN=Équipe,O=Example",
        "CN=institute",
        "verifiedUser",
    }
    assert directory.subjects_of("CN=institute") == {"CN=institute"}


def test_of_a_chain_of_certificates_only_the_first_signs(tmp_path, public):
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    leaf = authority.issue_cert("cn.example.org", key_type=trustme.KeyType.RSA)
    (tmp_path / "chain").write_bytes(leaf.cert_chain_pems[0].bytes() + authority.cert_pem.bytes())
    keys, claims = TrustedKeys([public, tmp_path / "chain"]), {"sub": "ana", "exp": time.time() + 999}
    assert keys.verify(jwt.encode(claims, leaf.private_key_pem.bytes(), "RS256")).subject == "ana"
    with pytest.raises(BadToken):
        keys.verify(jwt.encode(claims, authority.private_key_pem.bytes(), "RS256"))


@pytest.mark.parametrize(
    "claims",
    [
        {"exp": None},
        {"exp": 1},
        {"exp": [1]},
        {"sub": None},
        {"sub": 7},
        {"sub": ""},
        {"sub": "verifiedUser"},
    ],
)
def test_a_token_needs_a_subject_and_a_future_end(public, key, claims):
    claims = {"sub": "ana", "exp": time.time() + 999} | claims
    with pytest.raises(BadToken):
        TrustedKeys([public]).verify(
            jwt.encode({k: v for k, v in claims.items() if v is not None}, key, "RS256")
        )


def test_only_rs256_counts(public, key):
    claims = {"sub": "ana", "exp": time.time() + 999}
    others = [
        jwt.encode(claims, None, "none"),
        jwt.encode(claims, "k" * 64, "HS256"),
        jwt.encode(claims, key, "RS512"),
    ]
    for token in [*others, "", "null", "a.b.c", "é"]:
        with pytest.raises(BadToken):
            TrustedKeys([public]).verify(token)


def test_a_server_refuses_a_private_key(public):
    with pytest.raises(SettingsError, match="public half"):
        TrustedKeys([public.with_suffix("")])


def test_a_change_takes_effect_at_once_and_a_broken_file_grants_nothing(tmp_path):
    (path := tmp_path / "groups").write_text("groups: {team: [ana]}")
    directory = Directory(path)
    for text, subjects in [
        ("groups: {other: [ana]}", {"other"}),
        ("groups: {", set()),
        ("groups: {b: [ana]}", {"b"}),
    ]:
        path.write_text(text)
        assert directory.subjects_of("ana") == {"ana", *subjects}


@pytest.mark.parametrize(("encoding", "warns"), [("gbk", True), ("utf-8-sig", False), ("utf-16", False)])
def test_a_file_whose_encoding_had_to_be_guessed_is_warned_of(tmp_path, caplog, encoding, warns):
    (tmp_path / "groups").write_text("groups: {team: [ana, CN=\u674e]}", encoding)
    assert Directory(tmp_path / "groups").subjects_of("ana") == {"ana", "team"}
    assert ("groups_file_not_utf8" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("group: {}", "sections"),
        ("version: 2", "version 1"),
        ("groups: {team: ana}", "list of subjects"),
        ("groups: {team: [public]}", "kind of caller"),
        ("groups:\n  a: [x]\n  a: [y]", "line 3"),
    ],
)
def test_a_wrong_file_of_groups_names_its_fault(tmp_path, text, cause):
    (tmp_path / "groups").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        Directory(tmp_path / "groups")
