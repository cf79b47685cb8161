"""Metacat's two properties files, laid out as on Tomcat."""

import os
import subprocess
from pathlib import Path

import pytest

from d1index import SettingsError
from d1index.extract.extractor import ExtractSettings
from d1index.settings.config import Config
from d1index.settings.groups import BrokerSettings, SolrSettings
from d1index.storage.legacy import LegacySettings
from d1index.storage.settings import StoreSettings

DEFAULTS = """
application.sitePropertiesDir=/var/metacat/config
application.envSecretKeys=\\
     database.user=POSTGRES_USER \\
    :index.rabbitmq.password=METACAT_RABBITMQ_PASSWORD
application.datafilepath=/var/metacat/data
storage.hashstore.rootDirectory=/var/metacat/hashstore
index.data.root.directory=${application.datafilepath}
index.resourcemap.namespace=http://www.w3.org/TR/rdf-syntax-grammar;http://www.openarchives.org/ore/terms
index.rabbitmq.hostname=localhost
index.rabbitmq.password=guest
solr.baseURL=http://localhost:8983/solr
solr.coreName=metacat-index
solr.base.uri=${solr.baseURL}/${solr.coreName}
solr.index.uri=${solr.base.uri}/update/?commit=true
"""
# As java.util.Properties writes it: only what differs, with colons and equals signs escaped.
SITE = r"""
#Tue Jan 06 10:00:00 UTC 2026
solr.baseURL=http\://solr.example.org\:8983/solr
index.rabbitmq.hostname=mq.example.org
index.rabbitmq.password=a;b\=c
application.datafilepath=/srv/data
"""


@pytest.fixture(params=["our sample", pytest.param("Metacat's own", marks=pytest.mark.peer)])
def tomcat(request, tmp_path):
    """The paths of the two files. D1INDEX_TEST_METACAT_SOURCE names a clone of Metacat."""
    text = DEFAULTS
    if request.param != "our sample":
        command = [
            "git",
            "-C",
            os.environ["D1INDEX_TEST_METACAT_SOURCE"],
            "show",
            "HEAD:lib/metacat.properties",
        ]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    defaults = tmp_path / "webapps/knb/WEB-INF/metacat.properties"
    defaults.parent.mkdir(parents=True)
    defaults.write_text(text.replace("/var/metacat/config", str(tmp_path)))
    site = tmp_path / "metacat-site.properties"
    site.write_text(f"{SITE}application.deployDir={tmp_path}/webapps\napplication.context=knb\n")
    return defaults, site


def settings_from(path, **environ):
    config = Config({"config": str(path)}, environ)
    broker = config.load(BrokerSettings)
    return (
        config.load(SolrSettings).solr_url,
        broker.broker_url,
        broker.broker_password,
        config.load(StoreSettings).store,
        config.load(LegacySettings).legacy_data_root,
    )


EXPECTED = (
    "http://solr.example.org:8983/solr/metacat-index",
    "amqp://mq.example.org:5672/",
    "a;b=c",
    "/var/metacat/hashstore",
    Path("/srv/data"),
)


def test_either_file_gives_the_sites_values_over_the_defaults(tomcat):
    for path in tomcat:
        assert settings_from(path) == EXPECTED
        config = Config({"config": str(path)}, {})
        assert set(config.properties.paths) == set(tomcat)
        assert config.properties.webapp == tomcat[0].parents[1]
        assert len(config.load(ExtractSettings).map_formats) == 2


def test_a_copy_of_the_site_file_is_enough_on_another_host(tomcat):
    defaults, site = tomcat
    defaults.unlink()
    assert settings_from(site) == EXPECTED
    assert settings_from(site.rename(site.with_name("copy.properties"))) == EXPECTED


def test_the_defaults_alone_are_refused_since_they_name_localhost(tomcat):
    defaults, site = tomcat
    site.unlink()
    with pytest.raises(SettingsError, match=r"only Metacat's defaults.*metacat-site\.properties"):
        settings_from(defaults)


def test_metacats_variable_replaces_the_password(tomcat):
    assert settings_from(tomcat[0], METACAT_RABBITMQ_PASSWORD="x;${y}")[2] == "x;${y}"


def test_a_file_that_includes_both_keeps_its_own_lines_first(tomcat, tmp_path):
    defaults, site = tomcat
    wrapper = tmp_path / "d1index.properties"
    wrapper.write_text(f"solr.coreName=next\ninclude={site}\ninclude={defaults}\n")
    assert settings_from(wrapper)[0] == "http://solr.example.org:8983/solr/next"
