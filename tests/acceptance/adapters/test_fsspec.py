import errno
import pickle
import random
import subprocess
import sys

import fsspec
import numpy
import pandas
import pytest
import xarray

from tests.support.objects import OWNER
from tests.support.packages import file

PUBLIC = "doi:10.1%2Fp"
ODD_NAME = "raw/2024/Größe & 50% #1 a%20b.csv"
NOISE = random.Random(1).randbytes(3_000_000)


@pytest.fixture(scope="module", autouse=True)
def packages(store):
    store.package(
        "doi:10.1/p",
        file("a", "raw/a.csv", b"reef,area\nNorth,4.5\n"),
        file("odd", ODD_NAME),
        file("empty", "raw/empty", b""),
        file("noise", "noise.bin", NOISE),
        file("own", "raw/own.csv", readers=()),
        series_id="series",
    )
    store.package("private", file("b", "b.csv", b"n\n7\n", readers=()), readers=())


@pytest.fixture(params=["server", "store"])
def options(request, store):
    """Return a function from a subject, or None for the public, to the storage options."""
    if request.param == "store":
        return lambda subject=None: {"store": store.path, "subject": subject or "public"}
    server = request.getfixturevalue("server")
    return lambda subject=None: {"url": server.url, "token": subject and server.token(subject)}


def test_a_program_that_never_imports_d1index_finds_the_file_system(server):
    program = (
        "import fsspec, sys\n"
        "print(fsspec.open('d1://series/raw/a.csv', 'rt', url=sys.argv[1]).open().readline())\n"
        "assert 'd1index.repository' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", program, server.url], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("reef,area", "")


def test_pandas_reads_what_the_caller_may_read_and_no_more(options):
    def read(path, subject=None):
        return pandas.read_csv(f"d1://{path}", storage_options=options(subject)).to_dict("list")

    for package in (PUBLIC, "doi%3A10.1%2Fp", "series"):
        assert read(f"{package}/raw/a.csv") == {"reef": ["North"], "area": [4.5]}
    assert read("private/b.csv", OWNER) == {"n": [7]}
    for subject in (None, "CN=stranger"):
        with pytest.raises(PermissionError):
            read("private/b.csv", subject)
        with pytest.raises(FileNotFoundError):
            read(f"{PUBLIC}/raw/own.csv", subject)


def test_listings_and_globs_show_the_callers_own_tree(options):
    public, owner = (fsspec.filesystem("d1", **options(subject)) for subject in (None, OWNER))
    assert PUBLIC in public.ls("", detail=False)
    assert ("private" in public.ls("", detail=False), "private" in owner.ls("", detail=False)) == (
        False,
        True,
    )
    assert public.glob(f"d1://{PUBLIC}/**/*.csv") == [f"{PUBLIC}/{ODD_NAME}", f"{PUBLIC}/raw/a.csv"]
    assert owner.glob("series/raw/*.csv") == ["series/raw/a.csv", "series/raw/own.csv"]
    assert public.glob("series/**/*.xml") == public.glob("series/nowhere/*") == []
    assert "series/.metadata/resource-map.xml" in public.glob("series/.metadata/*.xml")
    [about] = public.ls("series/noise.bin")
    assert (about["name"], about["type"], about["size"]) == ("series/noise.bin", "file", len(NOISE))
    assert public.modified("series/noise.bin").isoformat() == "2025-01-02T03:04:05+00:00"
    assert [public.exists(f"series/{name}") for name in ("raw", "raw/own.csv", "raw/..")] == [
        True,
        False,
        False,
    ]
    with pytest.raises(PermissionError):
        public.glob("private/*.csv")


def test_any_range_of_a_file_can_be_read_even_after_pickling(options, tmp_path):
    filesystem = pickle.loads(pickle.dumps(fsspec.filesystem("d1", **options())))
    for start, end in ((0, 1), (5, 5), (-10, None), (2_999_990, 4_000_000), (None, -2_999_000)):
        assert filesystem.cat_file("series/noise.bin", start, end) == NOISE[start:end]
    with filesystem.open("series/noise.bin") as opened:
        opened.seek(1_000_000)
        assert pickle.loads(pickle.dumps(opened)).read(9) == NOISE[1_000_000:1_000_009]
        assert b"".join(iter(lambda: opened.read(10_000), b"")) == NOISE[1_000_000:]
        assert opened.cache.miss_count < 8
    with pytest.raises(IsADirectoryError):
        filesystem.open("series/raw")
    filesystem.get("series/raw", str(tmp_path / "raw"), recursive=True)
    assert [(tmp_path / path).read_bytes() for path in (ODD_NAME, "raw/empty")] == [b"odd", b""]


def test_xarray_reads_a_slice_without_fetching_the_whole_file(options, store, tmp_path):
    values = numpy.arange(200 * 100 * 100, dtype="f4").reshape(200, 100, 100)
    xarray.Dataset({"t": (("time", "y", "x"), values)}).to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
    store.package("model", file("t", "t.nc", (tmp_path / "t.nc").read_bytes(), readers=()), readers=())
    with (
        fsspec.open("d1://model/t.nc", **options(OWNER)) as opened,
        xarray.open_dataset(opened, engine="h5netcdf") as dataset,
    ):
        assert (dataset.t[150].values == values[150]).all()
        assert opened.cache.total_requested_bytes < values.nbytes / 10
    with xarray.open_dataset("d1://model/t.nc", engine="h5netcdf", storage_options=options(OWNER)) as dataset:
        assert dataset.t[3, 2, 1] == values[3, 2, 1]


def test_an_open_file_stops_when_access_is_revoked(options, store):
    store.package("revocable", member := file("r", "r.bin", NOISE))
    with fsspec.open("d1://revocable/r.bin", **options()) as opened:
        assert opened.read(5) == NOISE[:5]
        store.revoke(member)
        with pytest.raises((PermissionError, FileNotFoundError)):
            opened.read()


def test_an_open_file_never_mixes_two_versions(server, store):
    store.package("changing", file("c", "c.bin", NOISE))
    with fsspec.open("d1://changing/c.bin", url=server.url) as opened:
        opened.read(5)
        store.put(file("c", "c.bin", NOISE[::-1]))
        with pytest.raises(OSError, match="new version"):
            opened.read()


def test_nothing_can_be_changed(options):
    filesystem = fsspec.filesystem("d1", **options(OWNER))
    for change in (
        filesystem.touch,
        filesystem.rm,
        filesystem.mkdir,
        lambda path: filesystem.pipe(path, b""),
    ):
        with pytest.raises(OSError, match="read-only") as refusal:
            change("private/b.csv")
        assert refusal.value.errno == errno.EROFS


def test_an_expired_token_and_a_wrong_address_are_named(server):
    with pytest.raises(PermissionError, match="expired"):
        fsspec.filesystem("d1", url=server.url, token=server.token(OWNER, hours=-1)).glob("series/raw/*")
    with pytest.raises(ConnectionError, match="root of a d1index server"):
        fsspec.filesystem("d1", url=server.base_url).ls("series")
    with pytest.raises(ValueError, match="needs url"):
        fsspec.filesystem("d1", token="abc")
