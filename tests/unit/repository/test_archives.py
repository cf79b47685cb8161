import gzip
import io
import stat
import struct
import tarfile
import zipfile
import zlib

import pytest
from hypothesis import given, settings, strategies as st

from d1index.repository import DataONEError, InsufficientResources, InvalidToken, WriteSettings
from d1index.repository.ingest import IngestOptions, archives, ingest, ingest_archive
from tests.support.store_sites import contents
from tests.support.submissions import ANONYMOUS, OWNER, repository_at, tar_of, tree_of, zip_of

FILES = {"births.csv": b"year,n\n" * 50, "caf\u00e9 & co/100% #1.txt": b"x", "empty": b""}
INSIDE = {f"survey/{path}": content for path, content in FILES.items()}
COMMIT = "0123456789abcdef0123456789abcdef01234567"


def link(name):
    info = zipfile.ZipInfo(name)
    info.external_attr = (stat.S_IFLNK | 0o777) << 16
    return info


def with_raw_names(path, files, encoding, declare=False):
    """A zip whose names are in an encoding that its flags do not mention."""
    entries, swaps = [], {}
    for number, (name, content) in enumerate(files.items()):
        raw = name.encode(encoding, "replace")
        info = zipfile.ZipInfo(chr(65 + number) * len(raw))
        if declare:
            field = struct.pack("<BL", 1, zlib.crc32(raw)) + name.encode()
            info.extra = struct.pack("<HH", 0x7075, len(field)) + field
        entries.append((info, content))
        swaps[info.filename.encode()] = raw
    content = zip_of(path, entries).read_bytes()
    for stand_in, raw in swaps.items():
        content = content.replace(stand_in, raw)
    path.write_bytes(content)
    return path


def from_macos(folder):
    litter = {"survey/.DS_Store": b"x", "__MACOSX/survey/._births.csv": b"x", "survey/": b""}
    return with_raw_names(folder / "survey.zip", {**INSIDE, **litter}, "utf-8")


ORDINARY = {
    "zip": lambda folder: zip_of(folder / "a.ZIP", FILES),
    "no extension": lambda folder: zip_of(folder / "download", FILES),
    "backslashes": lambda folder: zip_of(
        folder / "survey.zip", {p.replace("/", "\\"): c for p, c in INSIDE.items()}
    ),
    "code page 437": lambda folder: with_raw_names(folder / "a.zip", FILES, "cp437"),
    "unicode field": lambda folder: with_raw_names(folder / "a.zip", FILES, "ascii", declare=True),
    "macos": from_macos,
    "github zip": lambda folder: zip_of(folder / "v1.0.zip", INSIDE, COMMIT.encode()),
    "github tar": lambda folder: tar_of(folder / "v1.0.tar.gz", INSIDE, pax_headers={"comment": COMMIT}),
    "dotted tar": lambda folder: tar_of(folder / "a.tar", {f"./{p}": c for p, c in FILES.items()}),
    "macos tar": lambda folder: tar_of(folder / "a.tgz", {**FILES, "._births.csv": b"fork"}),
    "bzip2": lambda folder: tar_of(folder / "survey.tar.bz2", INSIDE),
    "xz": lambda folder: tar_of(folder / "a.tar.xz", FILES, preset=0),
}


@pytest.mark.parametrize("make", ORDINARY.values(), ids=ORDINARY)
def test_an_archive_gives_the_same_files_however_it_was_made(repository, tmp_path, make):
    assert tree_of(repository, ingest(repository, OWNER, make(tmp_path)).package) == FILES


def test_a_guessed_code_page_is_reported_and_can_be_named(repository, tmp_path):
    archive = with_raw_names(tmp_path / "a.zip", {"\u0434\u0430\u043d\u043d\u044b\u0435.csv": b"x"}, "cp866")
    assert "--name-encoding" in ingest(repository, OWNER, archive).notes[0]
    report = ingest(repository, OWNER, archive, IngestOptions(name_encoding="cp866"))
    assert (list(tree_of(repository, report.package)), report.notes) == (
        ["\u0434\u0430\u043d\u043d\u044b\u0435.csv"],
        [],
    )


def test_a_folder_that_is_part_of_the_data_stays(repository, tmp_path):
    assert (
        tree_of(repository, ingest(repository, OWNER, zip_of(tmp_path / "a.zip", INSIDE)).package) == INSIDE
    )


def test_a_spreadsheet_is_not_unpacked_nor_an_archive_if_so_told(repository, tmp_path):
    for name, options in (("book.xlsx", None), ("a.zip", IngestOptions(unpack=False))):
        report = ingest(repository, OWNER, path := zip_of(tmp_path / name, FILES), options)
        assert tree_of(repository, report.package) == {name: path.read_bytes()}


def test_links_inside_an_archive_become_files(repository, tmp_path):
    entries = {"d/a": b"a", "d/hard": (tarfile.LNKTYPE, "d/a"), "e": (tarfile.SYMTYPE, "d")}
    report = ingest(repository, OWNER, tar_of(tmp_path / "a.tar", entries))
    assert tree_of(repository, report.package) == dict.fromkeys(["d/a", "d/hard", "e/a", "e/hard"], b"a")


def edited(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


def long_header(path):
    member = tarfile.TarInfo("././@LongLink")
    member.type, member.size = tarfile.GNUTYPE_LONGNAME, 2**32
    path.write_bytes(gzip.compress(member.tobuf() + bytes(2048)))
    return path


def stored(name, method=zipfile.ZIP_STORED):
    info = zipfile.ZipInfo(name)
    info.compress_type = method
    return info


def test_an_unfit_archive_is_refused_with_its_cause_and_the_store_is_untouched(repository, tmp_path):
    z, t, sym = tmp_path / "a.zip", tmp_path / "a.tar", tarfile.SYMTYPE
    for make, words in [
        (lambda: zip_of(z, {"ok": b"", "../up": b""}), r"'\.\./up'.*climbs out"),
        (lambda: zip_of(z, {"a\\..\\..\\up": b""}), "climbs out"),
        (lambda: zip_of(z, {"/etc/x": b""}), "absolute"),
        (lambda: zip_of(z, {"C:\\x": b""}), "absolute"),
        (lambda: zip_of(z, {".": b"x"}), "blank"),
        (lambda: zip_of(z, [("a", b"1"), ("./a", b"2")]), "occurs twice"),
        (lambda: zip_of(z, {"a": b"1", "a/b": b"2"}), "a file and the other a folder"),
        (lambda: zip_of(z, {"\u00e9": b"1", "e\u0301": b"2"}), "two Unicode forms"),
        (lambda: zip_of(z, {"a/" * 70 + "b": b""}), "limit of 64 folders"),
        (lambda: zip_of(z, [(link("l"), b"../secret")]), "'l'.*outside"),
        (lambda: zip_of(z, [(stored("a", zipfile.ZIP_BZIP2), b"x")]), "bzip2"),
        (lambda: edited(zip_of(z, FILES), lambda c: c[:-30]), "cut short"),
        (
            lambda: edited(
                zip_of(z, [("a", b"a"), (stored("b"), b"sound")]), lambda c: c.replace(b"sound", b"wrong")
            ),
            "'b' in a.zip is damaged",
        ),
        (lambda: tar_of(t, {"l": (sym, "/etc/passwd")}), "outside"),
        (lambda: tar_of(t, {"l": (tarfile.LNKTYPE, "../x")}), "outside"),
        (lambda: tar_of(t, {"d/l": (sym, ".."), "m": (sym, "d/l/..")}), "outside|circle"),
        (lambda: tar_of(t, {"l": (sym, "d"), "l/x": b"", "d/y": b""}), "both a link and"),
        (lambda: tar_of(t, {"a": (sym, "b"), "b": (sym, "a")}), "circle"),
        (lambda: tar_of(t, {"null": (tarfile.CHRTYPE, "")}), "a device"),
        (lambda: edited(tar_of(t, FILES), lambda c: c[:1024]), "end mark"),
        (lambda: edited(tar_of(t, FILES), lambda c: c[:1024] + b"x" * 512 + c[1536:]), "end mark"),
        (lambda: edited(tar_of(tmp_path / "a.tgz", FILES), lambda c: c[:-8] + bytes(8)), "CRC"),
        (lambda: long_header(tmp_path / "a.tgz"), "a header claims"),
    ]:
        with pytest.raises(DataONEError, match=words):
            ingest(repository, OWNER, make())
        assert contents(repository.store) == {}


@pytest.mark.parametrize(("make", "name"), [(zip_of, "a.zip"), (tar_of, "a.tgz")])
def test_an_archive_past_a_limit_of_expansion_is_refused(tmp_path, monkeypatch, make, name):
    archive = make(tmp_path / name, {"zeros": bytes(2**20)})
    with pytest.raises(InsufficientResources, match="--max-archive-size"):
        ingest(repository_at(tmp_path / "store", max_archive_size=1000), OWNER, archive)
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_EXPANSION", 2**19)
    with pytest.raises(InsufficientResources, match="200 times"):
        ingest(repository_at(tmp_path / "store"), OWNER, archive)
    assert ingest(repository_at(tmp_path / "store", max_expansion=2000), OWNER, archive).copied_bytes == 2**20


def test_an_uploaded_zip_is_one_package_of_its_callers(repository, tmp_path):
    content = zip_of(tmp_path / "a.zip", FILES).read_bytes()
    with pytest.raises(InvalidToken):
        ingest_archive(repository, ANONYMOUS, io.BytesIO(content))
    report = ingest_archive(repository, OWNER, io.BytesIO(content))
    assert repository.find(report.package).rights_holder == OWNER.subject
    assert tree_of(repository, report.package) == FILES


@settings(max_examples=300)
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 450), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_archive_is_read_or_refused_and_never_crashes(is_zip, changes):
    content = io.BytesIO()
    if is_zip:
        zip_of(content, [(stored(name, zipfile.ZIP_DEFLATED), held) for name, held in FILES.items()])
    else:
        content.write(gzip.compress(tarfile.TarInfo("caf\u00e9").tobuf() + bytes(1024), mtime=0))
    damaged = bytearray(content.getvalue())
    for offset, value in changes:
        damaged[offset % len(damaged)] = value
    try:
        with archives.open_archive(io.BytesIO(damaged), "a", None, WriteSettings(), None) as source:
            outcome = all(len(held) == item.size for item, held in source.read_each(source.items, 2**20))
    except DataONEError as refusal:
        outcome = refusal.status in (400, 413)
    assert outcome
