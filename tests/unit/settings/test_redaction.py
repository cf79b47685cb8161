"""Secrets stay out of messages, and messages stay readable."""

import pytest

from d1index import logs

ADVICE = "Build one with `d1index ontologies`. Check the password of /var/metacat/hashstore and of RabbitMQ."


@pytest.fixture(autouse=True)
def no_other_secrets(monkeypatch):
    monkeypatch.setattr(logs, "_secrets", set())
    monkeypatch.setattr(logs, "_guessable_secrets", set())


@pytest.mark.parametrize("password", ["d1index", "metacat", "password", "hashstore", "RabbitMQ", "of"])
def test_a_password_that_is_an_ordinary_word_is_not_given_away_by_gaps(password):
    logs.keep_secret(password)
    assert logs.redact(ADVICE) == ADVICE
    assert logs.redact(f"amqp://user:{password}@host/") == "amqp://user:***@host/"
    assert logs.redact(f"{{'Password': '{password}'}}") == "{'Password': '***'}"


@pytest.mark.parametrize("password", ["hunter2", "correct horse", "qzhvbtkwplmxrdfa", "aBcDeF"])
def test_any_other_password_is_blanked_wherever_it_stands(password):
    logs.keep_secret(password)
    assert logs.redact(f"refused x{password}y") == "refused x***y"
