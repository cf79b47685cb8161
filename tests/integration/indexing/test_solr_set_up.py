"""What workers and `doctor` make of Solr's permissions and configuration."""

import json

import pytest

from d1index.extract.extractor import Extractor
from d1index.indexing.pipeline import check_solr
from d1index.local import LocalSolr
from d1index.model.errors import SettingsError
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.solr.diagnosis import diagnose, sync_level
from tests.support.indexed import Indexed
from tests.support.objects import Thing, package
from tests.support.services import unique_name

PASSWORD = "a long password"


class SolrWithRoles(LocalSolr):
    """A Solr whose user `index` may read and update, and nothing else."""

    def _prepare(self):
        process = super()._prepare()
        file = self.folder / "home" / "security.json"
        security = json.loads(file.read_text())
        credentials = security["authentication"]["credentials"]
        credentials["index"] = credentials["admin"]
        # As in the security.json that `bin/solr auth enable` installs.
        security["authorization"] = {
            "class": "solr.RuleBasedAuthorizationPlugin",
            "permissions": [
                {"name": "read", "role": "index"},
                {"name": "update", "role": "index"},
                {"name": "all", "role": "admin"},
            ],
            "user-role": {"index": ["index"], "admin": ["admin", "index"]},
        }
        file.write_text(json.dumps(security))
        return process


def client(url):
    return Solr(SolrSettings(solr_url=url))


def warnings(solr):
    return {each.check: each.message for each in diagnose(solr) if each.is_warning}


def without(field):
    return lambda schema: "\n".join(line for line in schema.splitlines() if f'"{field}"' not in line)


def test_the_read_and_update_permissions_are_enough(tmp_path, broker_env):
    with SolrWithRoles(heap="256m", basic_auth=("admin", PASSWORD)) as server:
        as_index = f"://index:{PASSWORD.replace(' ', '%20')}@"
        url = server.create_core("whole").replace("://", as_index)
        with Indexed(tmp_path, url, broker_env) as site:
            site.pipeline.check()
            site.add(Thing("x"), package("r", ["x", "ghost"]))
            site.delete("r")
            assert site.pipeline.index.get(["x", "r", "ghost"]).keys() == {"x"}
            assert "We cannot tell" in warnings(site.pipeline.solr).pop("solr-log")

        older = server.create_core("older", edit_schema=without("isPartOf")).replace("://", as_index)
        with pytest.raises(SettingsError, match=r'has no field "isPartOf"\. Its'):
            check_solr(client(older), Extractor())


def test_our_configset_gives_no_warning(solr_url):
    assert (sync_level(client(solr_url)), warnings(client(solr_url))) == ("FSYNC", {})


def test_what_upstream_ships_gives_warnings(solr_server):
    name = unique_name()
    url = solr_server.create_core(name, soft_commits=False, edit_schema=without("id_lc"))
    try:
        found = warnings(client(url))
    finally:
        solr_server.drop_core(name)
    assert "syncLevel FLUSH" in found["solr-log"]
    assert "lacks id_lc," in found["schema"]
