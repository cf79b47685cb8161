import pytest

from d1index import SettingsError
from d1index.settings.config import Config
from d1index.settings.groups import BrokerSettings, SolrSettings
from d1index.worker.settings import WorkerSettings


@pytest.fixture
def inheriting(tmp_path):
    def config(text, flags=None, **environ):
        (tmp_path / "p").write_text(text)
        return Config(flags, {"DATAONE_INDEXER_CONFIG": str(tmp_path / "p"), **environ})

    return config


def test_flag_beats_variable_beats_property_beats_default(inheriting):
    text = "index.rabbitmq.max.priority=7"
    layers = [
        inheriting(text, {"max_priority": "5"}, D1INDEX_MAX_PRIORITY="6"),
        inheriting(text, D1INDEX_MAX_PRIORITY="6"),
        inheriting(text, D1INDEX_MAX_PRIORITY=" "),
        Config(environ={}),
    ]
    assert [config.load(BrokerSettings).max_priority for config in layers] == [5, 6, 7, 10]


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("index.rabbitmq.hostname=mq.example.org", "amqp://mq.example.org:5672/"),
        ("index.rabbitmq.hostport=5673", "amqp://localhost:5673/"),
        ("index.rabbitmq.hostname=::1", "amqp://[::1]:5672/"),
    ],
)
def test_broker_url_is_built_from_host_and_port(inheriting, text, url):
    assert inheriting(text).load(BrokerSettings).broker_url == url


@pytest.mark.parametrize(
    "text",
    [
        "solr.base.uri=http://solr.example.org/solr/core",
        "solr.index.uri=http://solr.example.org/solr/core/update/?commit=false&softCommit=false",
        "solr.base.uri=http://solr.example.org/solr/core\nsolr.index.uri=${solr.base.uri}/update",
    ],
)
def test_solr_url_is_where_dataone_indexer_writes(inheriting, text):
    assert inheriting(text).load(SolrSettings).solr_url == "http://solr.example.org/solr/core"


def test_charts_solr_credentials_count_only_if_the_password_is_set(inheriting):
    text = "index.solr.username=admin\nindex.solr.password=${env:SOLR_ADMIN_PASSWORD}"
    assert inheriting(text).load(SolrSettings).solr_username is None
    settings = inheriting(text, SOLR_ADMIN_PASSWORD="hunter;2").load(SolrSettings)
    assert (settings.solr_username, settings.solr_password) == ("admin", "hunter;2")
    assert "hunter" not in repr(settings)


@pytest.mark.parametrize(
    ("group", "name", "value"),
    [
        (BrokerSettings, "BROKER_URL", "http://user:hunter2@mq.example.org"),
        (BrokerSettings, "BROKER_URL", "amqp://user:12/hunter2@mq.example.org"),
        (BrokerSettings, "BROKER_URL", "amqp://user:hunter2 x@mq.example.org:port"),
        (BrokerSettings, "BROKER_URL", "user:hunter2@mq.example.org"),
        (BrokerSettings, "MAX_PRIORITY", "256"),
        (BrokerSettings, "QUEUE", "q" * 201),
        (SolrSettings, "SOLR_TIMEOUT", "0"),
        (SolrSettings, "SOLR_TIMEOUT", "nan"),
        (WorkerSettings, "RETRY_DELAYS", "1,901"),
        (WorkerSettings, "LANES", "-1"),
    ],
)
def test_wrong_value_is_refused_by_name_without_its_password(group, name, value):
    with pytest.raises(SettingsError, match=f"D1INDEX_{name} is wrong") as refusal:
        Config(environ={f"D1INDEX_{name}": value}).load(group)
    assert "hunter2" not in str(refusal.value)


def test_password_in_a_url_is_not_in_the_groups_repr():
    assert "hunter2" not in repr(
        Config({"broker_url": "amqp://user:hunter2@mq.example.org"}, {}).load(BrokerSettings)
    )
