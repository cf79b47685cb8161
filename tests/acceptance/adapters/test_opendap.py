import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import h5py
import netCDF4
import numpy
import psutil
import pytest
import xarray

from tests.support.objects import OWNER
from tests.support.packages import file
from tests.support.server import Server
from tests.support.services import wait_until

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
PUBLIC = "doi:10.1%2Fp"
LIMIT = 1_000_000


def write_netcdf(path, format_name):
    with netCDF4.Dataset(path, "w", format=format_name) as made:
        made.title = 'Größe of "kelp" \\ reefs\nsecond line'
        for name, length in {"time": None, "y": 60, "x": 71, "letters": 5, "site": 3}.items():
            made.createDimension(name, length)
        time = made.createVariable("time", "f8", "time")
        time.units, time[:] = "days since 2020-01-01", numpy.arange(12)
        heat = made.createVariable("heat", "f4", ("time", "y", "x"), fill_value=9.96921e36)
        heat[:] = numpy.ma.masked_less(numpy.random.default_rng(1).random((12, 60, 71)), 0.1)
        packed = made.createVariable("packed", "i2", ("time", "site"), fill_value=-32767)
        packed.scale_factor, packed.add_offset = 0.00123456789012, 273.123456789
        packed[:10] = 273 + numpy.arange(30).reshape(10, 3) / 7
        made.createVariable("flag", "i1", "site")[:] = [-100, 0, 100]
        made.createVariable("crs", "i4")[...] = 4326
        names = numpy.array([b"North", b"S", b""], "S5").view("S1").reshape(3, 5)
        made.createVariable("name", "S1", ("site", "letters"))[:] = names
        if format_name in FORMATS[2:]:
            for kind, value in {"u1": 200, "u2": 60_000, "u4": 4_000_000_000, "i8": -(2**50)}.items():
                made.createVariable(kind, kind, "site")[:] = [0, 1, value]
    return path.read_bytes()


@pytest.fixture(scope="module")
def originals(store):
    paths = {name: store.folder / f"{name}.nc" for name in FORMATS}
    members = [file(name, f"model runs/{name}.nc", write_netcdf(path, name)) for name, path in paths.items()]
    store.package("doi:10.1/p", *members, file("table", "a.csv"))
    store.package("private", file("own", "own.nc", members[-1].content, readers=()), readers=())
    return paths


@pytest.fixture(scope="module")
def server(store, originals):
    flags = ("--dap-max-bytes", LIMIT, "--dap-readers", 1)
    with Server(store.folder / "server", *flags, store=store.path, env=store.env) as running:
        yield running
        readers = psutil.Process(running.process.pid).children()
    _, left = psutil.wait_procs(readers, timeout=0)
    wait_until(lambda: all(has_ended(reader) for reader in left), what="the readers to end with the server")


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def address(server, path, subject=None):
    login = f"any:{server.token(subject)}@" if subject else ""
    return f"http://{login}127.0.0.1:{server.port}/dap/{path}"


def ncdump(*arguments):
    return subprocess.run(["ncdump", *arguments], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("format_name", FORMATS)
def test_xarray_gets_the_values_and_attributes_that_the_file_has(server, originals, format_name):
    url = address(server, f"{PUBLIC}/model%20runs/{format_name}.nc")
    with xarray.open_dataset(originals[format_name]) as local, xarray.open_dataset(url) as served:
        part = {"time": slice(1, 11, 3), "y": 7, "x": slice(60, None, 2)}
        xarray.testing.assert_equal(served.heat.isel(part), local.heat.isel(part))
        xarray.testing.assert_equal(served, local)
        assert (served.attrs["title"], served.name.dtype) == (local.title, "S5")


def test_ncdump_prints_a_subset_that_the_server_made(server):
    done = ncdump(address(server, f"{PUBLIC}/model%20runs/NETCDF4.nc?time[2:2:6],crs"))
    assert ("time = 2, 4, 6 ;" in done.stdout, "crs = 4326 ;" in done.stdout) == (True, True), done
    assert "heat" not in done.stdout


def test_a_private_file_is_served_only_with_rights(server):
    with xarray.open_dataset(address(server, "private/own.nc", OWNER)) as served:
        assert int(served.crs) == 4326
    assert "crs = 4326 ;" in ncdump("-v", "crs", address(server, "private/own.nc", OWNER)).stdout
    for subject, status in ((None, 401), ("CN=stranger", 403)):
        assert server.http(subject).get("/dap/private/own.nc.dds").status_code == status
        assert ncdump("-h", address(server, "private/own.nc", subject)).returncode == 1
        with pytest.raises(OSError, match="NetCDF"):
            xarray.open_dataset(address(server, "private/own.nc", subject))


def test_plain_hdf5_is_served_but_never_the_other_files_that_it_names(server, store, tmp_path):
    (secret := tmp_path / "secret").write_bytes(b"SECRET!!")
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["kept"] = numpy.arange(4)
    with h5py.File(tmp_path / "a.h5", "w") as made:
        made.create_dataset("beam 1/height", data=numpy.arange(12.0).reshape(3, 4), compression="gzip")
        made["words"] = ["Größe", "", "x" * 100]
        made["one_long"] = [2**60 + 1]
        made.create_dataset("exact", (200_000,), "i8", fillvalue=2**60 + 1)
        made["records"] = numpy.zeros(2, "i4,f4")
        made["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "kept")
        made["by_way_of_a_link"] = h5py.SoftLink("/linked")
        made.create_dataset("outside", (8,), "u1", external=[(secret, 0, 8)])
        layout = h5py.VirtualLayout((4,), "i8")
        layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "kept", (4,))
        made.create_virtual_dataset("virtual", layout)
    store.package("hdf5", file("h", "a.h5", (tmp_path / "a.h5").read_bytes()))
    with xarray.open_dataset(address(server, "hdf5/a.h5")) as served:
        assert set(served) == {"beam_1_height", "words", "exact"}
        assert served.beam_1_height[1, 1:3].values.tolist() == [5, 6]
        assert served.beam_1_height.original_name == "beam 1/height"
        assert [word.decode() for word in served.words.values] == ["Größe", "", "x" * 100]
        assert "one_long: DAP2 would round" in served.variables_left_out
        assert "outside: its values are in other files" in served.variables_left_out
    assert "would round" in server.http().get("/dap/hdf5/a.h5.dods?exact[0]").text


def test_a_request_is_bounded_and_a_wrong_one_is_told_why(server, store, tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as made:
        made.create_dataset("t", (10**6, 10**6), "f4", chunks=(10, 10), fillvalue=3)
    store.package("huge", file("huge.h5", "t.h5", (tmp_path / "huge.h5").read_bytes()))
    assert server.http().get("/dap/huge/t.h5.dods?t[5][7:8]").content.endswith(b"@@\0\0@@\0\0")
    for rest, status, cause in (
        ("huge/t.h5.dods", 413, f"limit for one request is {LIMIT:,}"),
        ("huge/t.h5.dods?t[0:1000000][0]", 400, "does not fit"),
        ("huge/t.h5.dods?t[0:0:5][0]", 400, "does not fit"),
        ("huge/t.h5.dods?mean(t,0)", 400, "not a variable with slices"),
        ("huge/t.h5.dds?u", 400, "no variable 'u'"),
        ("huge/t.h5", 400, "add .dds"),
        ("huge/none.h5.dds", 404, "has no"),
        (f"{PUBLIC}/a.csv.dds", 415, "neither NetCDF nor HDF5"),
    ):
        reply = server.http().get(f"/dap/{rest}")
        assert (reply.status_code, cause in reply.text) == (status, True), reply.text


def test_damaged_files_are_refused_and_the_server_goes_on(server, store, originals):
    chance, members = random.Random(1), []
    for name in ("NETCDF3_CLASSIC", "NETCDF4"):
        whole = originals[name].read_bytes()
        members.append(file(f"cut-{name}", f"cut-{name}", whole[: len(whole) // 2]))
        for number in range(8):
            damaged = bytearray(whole)
            for _ in range(4):
                damaged[chance.randrange(8, 600)] = chance.randrange(256)
            members.append(file(f"{name}-{number}", f"{name}-{number}", bytes(damaged)))
    store.package("damaged", *members)
    statuses = {each.pid: server.http().get(f"/dap/damaged/{each.at}.dods").status_code for each in members}
    assert statuses["cut-NETCDF3_CLASSIC"] == statuses["cut-NETCDF4"] == 422
    assert set(statuses.values()) <= {200, 413, 422}
    assert server.http(OWNER).get("/dap/private/own.nc.dods?crs").status_code == 200


@pytest.mark.parametrize(("number", "cause"), [(signal.SIGSEGV, "crashed"), (signal.SIGALRM, "60 seconds")])
def test_a_reader_that_crashes_or_runs_out_of_time_fails_only_its_own_request(
    server, store, tmp_path, number, cause
):
    # A value from each of very many chunks keeps the reader busy until the signal comes.
    with h5py.File(tmp_path / "slow.h5", "w") as made:
        slow = made.create_dataset("t", (2000, 10**6), "f8", chunks=(1, 10**6), compression="gzip")
        slow[0] = 1
        _, chunk = slow.id.read_direct_chunk((0, 0))
        for row in range(1, 2000):
            slow.id.write_direct_chunk((row, 0), chunk)
    store.package("slow", file("slow.h5", "t.h5", (tmp_path / "slow.h5").read_bytes()))
    assert server.http().get("/dap/slow/t.h5.dds").status_code == 200
    [reader] = psutil.Process(server.process.pid).children()
    wait_until(lambda: not reader.children(), what="the last request's child to end")
    with ThreadPoolExecutor(1) as thread:
        pending = thread.submit(server.http().get, "/dap/slow/t.h5.dods?t[0:1999][0]")
        wait_until(reader.children, what="the reader's child")[0].send_signal(number)
        assert cause in pending.result().text
    assert server.http().get("/dap/slow/t.h5.dods?t[0][0]").status_code == 200
