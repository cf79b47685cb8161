"""`d1index audit --preview` says what a switch would change, and changes nothing."""

from dataclasses import replace

from tests.support.corpus import content_of, recorded, sysmeta_of
from tests.support.memory import rebuilt
from tests.support.objects import OWNER, TEAM, Thing, dataset, package

PREVIEW = ("audit", "--preview", "--processes", "1")
OURS = ("indexedFrom_s", "claimsFrom_s", "mentionedBy_sm", "heldFor_sm")
COLLECTION = "https://purl.dataone.org/collections-1.1.0"
KELP = f"""<col:collection xmlns:col="{COLLECTION}"><label>kelp</label><name>Kelp</name><definition>
<filter><field>title</field><value>kelp</value></filter></definition></col:collection>"""


def as_dataone_indexer_would(site, changes=None):
    """Fill the core with the right documents, without our bookkeeping, but for the given fields."""
    documents = rebuilt(site.things)
    for pid, fields in (changes or {}).items():
        documents[pid] = fields and documents.get(pid, {"id": pid}) | fields
    kept = [
        {k: v for k, v in each.items() if k not in OURS and v is not None}
        for each in documents.values()
        if each
    ]
    site.solr.add(kept, commit=True)


def test_an_index_that_is_already_right_would_not_change(site):
    site.put(
        dataset("m", series_id="series"), Thing("x"), package("r", ["series", "x"], derived=[("x", "y")])
    )
    as_dataone_indexer_would(site, {"m": {"title": " Kelp  forest\nsurvey"}})
    report = site.report(*PREVIEW)
    assert (report["visibility"], report["portals"], report["fields"]) == ([], [], [])


def test_visibility_comes_first_and_then_portals_and_fields(site):
    site.put(dataset("m"), Thing("revoked", readers=(TEAM,)), Thing("never-indexed"), Thing("x"))
    site.put(
        package("r", ["m", "x"]),
        Thing("kelp", COLLECTION, KELP.encode()),
        replace(Thing("old"), archived=True),
    )
    changes = {
        "revoked": {"isPublic": True, "readPermission": ["public"]},
        "never-indexed": None,
        "deleted": {"isPublic": True, "formatId": "text/csv"},
        "old": {"archived": False},
        "x": {"resourceMap": None},
        "m": {"title": "Kelpforest survey", "resourceMap": ["r", "deleted-map"]},
        "kelp": {"collectionQuery": "title:other"},
    }
    as_dataone_indexer_would(site, changes)
    before = site.versions()
    report = site.report(*PREVIEW, status=1)
    assert {
        each["pid"]: [
            side and (side["readers"], side["archived"]) for side in (each["before"], each["after"])
        ]
        for each in report["visibility"]
    } == {
        "revoked": [(["public"], False), ([OWNER, TEAM], False)],
        "never-indexed": [None, (["public"], False)],
        "deleted": [(["public"], False), None],
        "old": [(["public"], False), (["public"], True)],
    }
    assert [(each["pid"], each["before"]) for each in report["portals"]] == [("kelp", "title:other")]
    fields = {each["field"]: each for each in report["fields"]}
    assert [fields["resourceMap"][kind] for kind in ("gain", "lose", "change")] == [1, 1, 0]
    example = {"pid": "m", "kind": "change", "before": ["Kelpforest survey"], "after": ["Kelp forest survey"]}
    assert fields["title"]["examples"] == [example]
    assert [report["totals"][kind] for kind in ("added", "removed", "changed")] == [1, 1, 5]
    assert site.run(*PREVIEW).stdout.startswith("Objects whose visibility would change: 4\n")
    assert site.versions() == before


def test_on_what_dataone_indexer_wrote_no_indexed_object_changes_its_visibility(site):
    # Each record was indexed alone, so only those that share no pid make one index.
    taken, documents, failed = set(), [], set()
    for record in recorded():
        pids = {record["pid"], *(document["id"] for document in record["documents"])}
        if taken.isdisjoint(pids):
            taken |= pids
            documents += record["documents"]
            site.put_files(record["pid"], sysmeta_of(record), content_of(record))
            failed |= pids if record.get("failure") else set()
    site.solr.add(documents, commit=True)
    report = site.report(*PREVIEW, status=1)
    real = [each for each in report["visibility"] if not (each["after"] or each["before"])["placeholder"]]
    assert {each["pid"] for each in real} <= failed
    assert all(each["before"] is None for each in real)
    assert {"formatType", "resourceMap", "title"} <= {each["field"] for each in report["fields"]}
