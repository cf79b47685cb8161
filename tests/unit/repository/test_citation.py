import pytest

from d1index.extract.extractor import Extractor
from d1index.repository.ingest import IngestOptions, ingest
from d1index.repository.ingest.citation import read_citation
from d1index.repository.ingest.written_eml import Party
from d1index.repository.validation import EML_FORMAT_ID
from tests.support.submissions import EML, OWNER, bytes_at, repository_at

CITATION = """\
cff-version: 1.2.0
message: Please cite this.
title: "Kelp <counts> & Größe"
abstract: |
  Counts of kelp
  on ten reefs.

  Made by divers.
authors:
  - {given-names: Ada, name-particle: van, family-names: Example, affiliation: Marine Station,
     orcid: "https://orcid.org/0000-0002-1825-0097", email: ada@example.org}
  - name: The Kelp Project
  - family-names: No
  - alias: diver7
keywords: [kelp, 2024]
license: [CC-BY-4.0, MIT]
preferred-citation: {title: Another work, type: article}
"""


@pytest.fixture
def ingested(tmp_path):
    """Return a function that ingests these files, and returns the report and the indexed fields."""
    repository, folder = repository_at(tmp_path / "store"), tmp_path / "kelp"
    folder.mkdir()
    (folder / "a.csv").write_text("a\n")

    def run(files, **options):
        for name, text in files.items():
            (folder / name).unlink() if text is None else (folder / name).write_text(text, "utf-8")
        report = ingest(repository, OWNER, folder, IngestOptions(**options))
        return report, Extractor().extract("x", EML_FORMAT_ID, bytes_at(repository, report.metadata)).fields

    return run


def test_the_written_eml_takes_its_title_authors_abstract_and_licence(ingested):
    report, fields = ingested({"CITATION.cff": CITATION})
    assert (fields["title"], report.notes) == ("Kelp <counts> & Größe", [])
    assert fields["origin"] == ["Ada van Example", "The Kelp Project", "No", "diver7"]
    assert fields["abstract"].split() == [
        "Counts",
        "of",
        "kelp",
        "on",
        "ten",
        "reefs.",
        "Made",
        "by",
        "divers.",
    ]
    assert (fields["keywords"], fields["licenseName"]) == (["kelp", "2024"], ["CC-BY-4.0", "MIT"])
    assert "CITATION.cff" in [member.path for member in report.members]


def test_flags_outrank_the_file_and_the_file_outranks_the_previous_version(ingested):
    first, fields = ingested({"CITATION.cff": CITATION}, title="Given", creator=["A lab"])
    assert (fields["title"], fields["origin"], "abstract" in fields) == ("Given", ["A lab"], True)
    _, fields = ingested({"CITATION.cff": CITATION.replace("Kelp <", "New <")}, update=first.series_id)
    assert (fields["title"][:3], len(fields["origin"])) == ("New", 4)
    _, kept = ingested({"CITATION.cff": None}, update=first.series_id, title="Last")
    assert (kept["title"], kept["origin"], kept["abstract"]) == ("Last", fields["origin"], fields["abstract"])


def test_the_users_own_metadata_is_never_replaced(ingested):
    first, fields = ingested({"CITATION.cff": CITATION, "eml.xml": EML.decode()})
    second, later = ingested({"eml.xml": None}, update=first.package)
    assert fields["title"] == later["title"] == "Kelp forest survey"
    assert second.notes == ["CITATION.cff is unused: the metadata is the user's own."]


@pytest.mark.parametrize(
    "text", ["title: [unclosed", "- a list", "message: nothing else", "a: " + "[" * 5000]
)
def test_a_file_that_cannot_be_used_is_a_note_and_no_refusal(ingested, text):
    report, fields = ingested({"CITATION.cff": text})
    assert (fields["title"], "'CITATION.cff' is not used" in report.notes[0]) == ("kelp", True)


def test_the_file_is_read_however_it_was_saved():
    clean = read_citation(CITATION.encode())
    assert clean.creators[0] == Party(
        "Marine Station", "Ada", "van Example", "ada@example.org", "https://orcid.org/0000-0002-1825-0097"
    )
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert read_citation(("---\n" + CITATION + "---\n").replace("\n", "\r\n").encode(encoding)) == clean
