"""`d1index doctor` finds what a site got wrong before a worker meets it."""

import json
import re
from argparse import Namespace

import pika
import pytest
import urllib3

from d1index.broker.connection import Connection
from d1index.broker.topology import Topology
from d1index.cli import doctor
from d1index.settings.config import Config
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings, open_store
from tests.support.services import unique_name


@pytest.fixture
def settings(tmp_path, solr_url, broker_env):
    open_store(StoreSettings(store=str(tmp_path / "store")), create=True)
    return {"D1INDEX_STORE": str(tmp_path / "store"), "D1INDEX_SOLR_URL": solr_url, **broker_env}


def findings(environ, **flags):
    return {finding.check: finding for finding in doctor.examine(Config(flags, environ))}


def test_a_store_that_does_not_hold_what_the_index_says_is_wrong(settings, solr_url):
    assert findings(settings)["index"].result == "ok"
    documents = [{"id": f"pid-{number}", "formatId": "text/csv"} for number in range(50)]
    assert urllib3.request("POST", f"{solr_url}/update?softCommit=true", json=documents).status == 200
    assert findings(settings)["index"].result == "wrong"


def test_another_consumer_of_the_queue_is_named(settings):
    broker = Config({}, settings).load(BrokerSettings)
    with Connection(broker, "test") as connection:
        Topology(broker).declare_tasks(connection, connection.channel())
    assert "consumers" not in findings(settings)
    with pika.Connection(pika.URLParameters(broker.broker_url)) as java:
        java.channel().basic_consume(broker.queue, lambda *_: None)
        assert "dataone-indexer" in findings(settings)["consumers"].message


def test_metacats_properties_are_checked_and_so_is_its_indexers_folder(settings, tmp_path, solr_url):
    base, _, core = solr_url.rpartition("/")
    site_file = tmp_path / "metacat-site.properties"
    site_file.write_text(f"solr.baseURL={base}\nsolr.coreName={core}\n")
    defaults = tmp_path / "webapps/metacat/WEB-INF/metacat.properties"
    defaults.parent.mkdir(parents=True)
    defaults.write_text(
        f"application.sitePropertiesDir={tmp_path}\nsolr.base.uri=${{solr.baseURL}}/${{solr.coreName}}\n"
    )
    del settings["D1INDEX_SOLR_URL"]
    found = findings(settings, config=defaults)
    assert str(site_file) in found["settings"].message
    assert (found["solr"].result, found["tomcat"].result) == ("ok", "warning")
    (tmp_path / "webapps/metacat-index").mkdir()
    assert findings(settings, config=defaults)["tomcat"].result == "ok"


def test_metacats_settings_on_this_host_are_not_passed_over_in_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "USUAL_SITE_FILE", tmp_path / "metacat-site.properties")
    assert next(doctor.check_settings(Config({}, {}))).result == "ok"
    doctor.USUAL_SITE_FILE.touch()
    assert "Give --config" in next(doctor.check_settings(Config({}, {}))).message


@pytest.mark.parametrize(("password", "result"), [("d1index", "warning"), ("k3Jx-91mQ", "ok")])
def test_a_weak_password_for_a_remote_broker_is_a_warning(password, result):
    config = Config({"broker_url": "amqp://broker/", "broker_password": password}, {})
    assert next(doctor.check_settings(config)).result == result


def test_what_upstream_ships_is_a_warning_and_leaves_the_exit_status_0(settings, solr_server, capsys):
    name = unique_name()
    url = solr_server.create_core(
        name, soft_commits=False, edit_schema=lambda text: re.sub(r"<\w+ [^>]*_lc\"[^>]*/>", "", text)
    )
    try:
        status = doctor.run(Namespace(json=True), Config({"solr_url": url}, settings))
    finally:
        solr_server.drop_core(name)
    results = {each["check"]: each["result"] for each in json.loads(capsys.readouterr().out)["checks"]}
    assert (status, results["solr-log"], results["schema"]) == (0, "warning", "warning")
