"""A Solr that has crashed answers with older documents until it has replayed its update log."""

from concurrent.futures import ThreadPoolExecutor

from d1index.local import LocalSolr
from d1index.model.errors import Unavailable
from d1index.solr.diagnosis import diagnose
from tests.support.indexed import Indexed
from tests.support.objects import Thing
from tests.support.services import wait_until


def test_a_delete_that_comes_during_the_replay_waits_for_it(tmp_path, broker_env):
    with LocalSolr() as solr, Indexed(tmp_path, solr.create_core("index"), broker_env) as site:
        # These make the replay last some seconds, and the object's own write comes at its end.
        site.pipeline.solr.add([{"id": f"earlier{number}", "title": "kelp"} for number in range(5000)])
        site.add(Thing("deleted"))
        solr.kill()
        site.clear("deleted")
        causes = set()

        def delete():
            try:
                return site.index("deleted", kind="delete") is not None
            except Unavailable as outage:
                causes.add(str(outage))
                return False

        with ThreadPoolExecutor(1) as starting:
            starting.submit(solr.start)
            wait_until(delete, 200)
        wait_until(lambda: not site.pipeline.solr.is_replaying_log())
        assert site.pipeline.solr.get(["earlier4999", "deleted"]).keys() == {"earlier4999"}
        assert any("is replaying its update log" in cause for cause in causes)


class SolrWithoutMetrics(LocalSolr):
    def _prepare(self):
        runner = super()._prepare()
        (self.folder / "home/solr.xml").write_text('<solr><metrics enabled="false"/></solr>')
        return runner


def test_without_metrics_indexing_goes_on_with_a_warning(tmp_path, broker_env, caplog):
    with SolrWithoutMetrics() as solr, Indexed(tmp_path, solr.create_core("index"), broker_env) as site:
        site.add(Thing("file"))
        assert site.documents().keys() == {"file"}
        assert caplog.messages.count("log_replay_unknown") == 1
        assert "solr-replay" in [each.check for each in diagnose(site.pipeline.solr) if each.is_warning]
