"""How long a presigned URL can last, with credentials that a program hands out as a role's are."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from hashstore.s3 import credentials
from hashstore.s3.bucket import Server

SERVER = Server("http://127.0.0.1:1")


@pytest.fixture
def issue(tmp_path, monkeypatch):
    """A function that sets for how many minutes the next credentials are valid."""
    (tmp_path / "config").write_text(f"[default]\ncredential_process = cat {tmp_path / 'role.json'}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))

    def issue(minutes):
        ends = (datetime.now(UTC) + timedelta(minutes=minutes)).isoformat()
        keys = {"AccessKeyId": f"for-{minutes}", "SecretAccessKey": "secret"}
        (tmp_path / "role.json").write_text(json.dumps({"Version": 1, "Expiration": ends, **keys}))

    return issue


def test_permanent_keys_sign_for_as_long_as_is_wanted():
    assert (
        credentials.SigningCredentials().lifetime(Server(SERVER.endpoint, None, "key", "secret"), 3600)
        == 3600
    )


def test_credentials_that_end_too_soon_shorten_the_url_until_longer_ones_can_be_had(issue, monkeypatch):
    signing = credentials.SigningCredentials()
    issue(20)
    assert (signing.lifetime(SERVER, 60), round(signing.lifetime(SERVER, 3600) / 600)) == (60, 2)
    issue(120)
    monkeypatch.setattr(credentials, "_SECONDS_BETWEEN_RENEWALS", 0)
    assert (signing.lifetime(SERVER, 3600), signing.frozen(SERVER).access_key) == (3600, "for-120")
