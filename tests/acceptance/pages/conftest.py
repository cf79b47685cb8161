"""One indexed store behind one read-only server, which the tests of the pages share."""

import base64
from pathlib import Path

import pytest

import d1index.local.demo
from d1index.model.elsewhere import RECORD_SUFFIX, Elsewhere
from tests.support import objects
from tests.support.browser import chromium
from tests.support.indexed import Indexed
from tests.support.packages import File, file, located
from tests.support.server import Server, no_services

SAMPLES = Path(d1index.local.demo.__file__).with_name("samples")
MARKUP = "<x-tag onclick=alert(1)></script>"
PIXEL = base64.b64decode("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7")
SCRIPTED_SVG = b'<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"><script>throw 1</script></svg>'
GROUPS = f"""
groups:
  {objects.TEAM}: [http://orcid.org/0000-0000-0000-0002]
names:
  http://orcid.org/0000-0000-0000-0002: Bob van Boat
"""


def record(pid, title, *, creator="Diver", more="", **properties):
    content = (
        f'<eml:eml xmlns:eml="{objects.EML}"><dataset><title>{objects.escape(title)}</title>'
        f"<creator><organizationName>{objects.escape(creator)}</organizationName></creator>{more}</dataset></eml:eml>"
    )
    return File(pid, objects.EML, content.encode(), **properties)


def package(pid, metadata, *files, **properties):
    names = [each.pid for each in (metadata, *files)]
    places = "".join(located(each.pid, each.at) for each in files if each.at)
    return objects.package(pid, names, [(metadata.pid, name) for name in names], extra=places, **properties)


def held(name, **where):
    content, path = Elsewhere(2 * 10**12, "MD5", "0" * 32, **where).as_record(), name + RECORD_SUFFIX
    return file(name, path, content, name=path, format_id="application/json")


def stored_things():
    rights = b"<intellectualRights><para>Under https://creativecommons.org/licenses/by/4.0/.</para></intellectualRights>"
    content = (SAMPLES / "kelp.xml").read_bytes().replace(b"<coverage>", rights + b"<coverage>")
    kelp = File("doi:10.5072/KELP", objects.EML, content, series_id="kelp-series", obsoletes="kelp.old")
    old = record("kelp.old", "Kelp canopy, a draft", obsoleted_by=kelp.pid)
    text = {"format_id": "text/plain"}
    files = [
        file(
            "table",
            "kelp.csv",
            "Küste, 2020\n\nreef;área\nNørd;4,5\n<b>;=1\n".encode("cp1252"),
            name="kelp.csv",
        ),
        file("long", "long.csv", b"n,square\n" + b"".join(b"%d,%d\n" % (n, n * n) for n in range(5000))),
        file("page", "page.html", b"<script>document.title = 'ran'</script>", format_id="text/html"),
        file("picture", "reef.gif", PIXEL, format_id="image/gif"),
        file("drawing", "map.svg", SCRIPTED_SVG, format_id="image/svg+xml"),
        file("binary", "notes.txt", bytes(range(256)), **text),
        file("hidden", "hidden.csv", b"secret,column\n1,2\n", readers=()),
    ]
    otters = record("otters", "Secret otters in kelp", creator="Secretive", readers=())
    glacier = File("glacier", objects.JSON_LD, (SAMPLES / "glacier.jsonld").read_bytes())
    glacier_runs = [held("run.nc", url="https://example.org/run.nc"), held("dive.mov", contact=MARKUP)]
    years = "<pubDate>1975</pubDate>"
    return [
        *(kelp, old, *files, otters),
        package("kelp.map", kelp, *files, obsoletes="kelp.map.old", uploaded="2025-02-01T00:00:00Z"),
        package("kelp.map.old", old, files[0], obsoleted_by="kelp.map"),
        package("a.strangers.map", kelp, files[0], owner="CN=stranger", uploaded="2026-01-01T00:00:00Z"),
        package("otters.map", otters, readers=()),
        glacier,
        record("archived", "Kelp of old", archived=True),
        record(
            "marked-up",
            f"Wrack {MARKUP}",
            creator=MARKUP,
            more=f"<abstract>{objects.escape(MARKUP)} wrack</abstract>",
        ),
        *(record(f"soil.{n}", f"Soil cores, plot {n}", creator="Soil lab", more=years) for n in range(22)),
        *(record(f"undated.{n}", f"Moss {n}", more=f"<pubDate>soon {n}</pubDate>") for n in range(2)),
        *glacier_runs,
        package("glacier.map", glacier, *glacier_runs),
        file("loose", content=b"a,b\n1,2\n", name="loose.csv"),
    ]


@pytest.fixture(scope="package")
def server(tmp_path_factory, core_pool):
    folder, solr_url = tmp_path_factory.mktemp("pages"), core_pool.lend()
    (folder / "groups.yaml").write_text(GROUPS)
    with Indexed(folder, solr_url, {"D1INDEX_BROKER_URL": no_services()["D1INDEX_BROKER_URL"]}) as site:
        assert site.index(*site.put(*stored_things())) == {}
        site.solr.commit(softCommit=True)
        flags = ["--read-only", "--groups-file", folder / "groups.yaml", "--node-name", "Example Archive"]
        with Server(folder / "server", *flags, env=site.env) as running:
            yield running
            assert "Traceback" not in running.log
    core_pool.take_back(solr_url)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running
