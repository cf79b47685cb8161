"""What an update takes over from documents that others, or earlier releases, wrote."""

import shutil
from datetime import date

from pyoxigraph import RdfFormat, parse

from d1index.extract.map_graph import PROV
from d1index.repository.ingest import IngestOptions, ingest
from d1index.repository.ingest.written_eml import Description, Party, write_eml, written_from
from tests.support.corpus import missing
from tests.support.objects import ORE, link, node, package
from tests.support.submissions import OWNER, bytes_at, folder_of, put

XSI = b' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


def test_the_eml_declares_xsi_and_one_without_it_is_still_ours():
    description = Description("Kelp", (Party("Station"),))
    written = write_eml("pid", description, date(2025, 1, 2))
    assert XSI in written
    assert written_from(written.replace(XSI, b"")) == written_from(written) == description


def test_the_provenance_of_a_faulty_map_is_carried_over_as_correct_rdf(repository, tmp_path):
    faulty = (
        node("a.csv", link("prov:wasDerivedFrom", "elsewhere"), '<prov:wasGeneratedBy rdf:nodeID="_:run 1"/>')
        + '<rdf:Description rdf:nodeID="_:run 1" xml:lang="de"><rdfs:label>Lauf</rdfs:label>'
        '<prov:used rdf:resource="my script 100%.R"/>'
        '<prov:startedAtTime rdf:datatype="http://www.w3.org/2001/XMLSchema#date">2025-01-02</prov:startedAtTime>'
        "</rdf:Description>"
    )
    put(repository, "a.csv", b"a,b\n")
    put(repository, "map", package("map", ["a.csv"], extra=faulty).content, format_id=ORE)
    report = ingest(
        repository, OWNER, folder_of(tmp_path / "in", {"a.csv": b"a,b\n"}), IngestOptions(update="map")
    )
    quads = parse(bytes_at(repository, report.package), RdfFormat.RDF_XML)
    stated = {quad.predicate.value.rpartition("#")[2]: quad for quad in quads}
    assert stated["wasDerivedFrom"].predicate.value == PROV + "wasDerivedFrom"
    assert stated["wasDerivedFrom"].object.value.endswith("/elsewhere")
    assert stated["wasGeneratedBy"].object == stated["used"].subject
    assert stated["label"].object.language == "de"
    assert stated["startedAtTime"].object.datatype.value.endswith("#date")


def test_a_link_that_rclone_leaves_out_is_named(repository, tmp_path):
    if not shutil.which("rclone"):
        missing("rclone is not installed")
    folder = folder_of(tmp_path / "in", {"a.csv": b"a,b\n"})
    (folder / "latest.csv").symlink_to("a.csv")
    [note] = ingest(repository, OWNER, f":local:{folder}").notes
    assert ("it is a link" in note, "'latest.csv'" in note) == (True, True)
