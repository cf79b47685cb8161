import subprocess

import pysolr

from d1index.model.elsewhere import Elsewhere
from tests.support.objects import OWNER
from tests.support.packages import Shelves, file, payload, unzipped, validated
from tests.support.server import Server
from tests.support.workers import run_d1index

CART = "/d1/api/v1/cart"


def test_a_search_gives_what_its_caller_may_read_as_a_resumable_bag_or_as_urls(tmp_path, solr_url):
    store = Shelves(tmp_path)
    store.package("kelp", file("a", name="S42-a.csv"), file("other", name="S43.csv"), obsoletes="old")
    store.package("old", "kelp.eml", "a", title="Earlier", obsoleted_by="kelp")
    store.put(file("gone", name="S42-gone.csv", archived=True), revoked := file("r", name="S42-r.csv"))
    own = file("own", name="S42-own.csv", readers=())
    store.package("ice", file("b/1", name="S42-b.csv"), own, title="Glacier mass")
    record = Elsewhere(9, "MD5", "0" * 32, "https://example.org/big.nc").as_record()
    store.package(
        "large",
        file("held", "run/big.nc.elsewhere.json", record, name="big.nc.elsewhere.json"),
        title="Model",
    )
    env = {**store.env, "D1INDEX_SOLR_URL": solr_url}
    done = run_d1index(env, "reindex", "--direct")
    assert done.returncode == 0, done.stderr
    pysolr.Solr(solr_url).commit(softCommit=True)
    store.revoke(revoked)
    sample = {"q": "fileName:S42*"}

    with Server(tmp_path / "server", store=store.path, env=env) as server:
        http = server.http()
        whole = http.get(CART, params=sample)
        validated(whole.content, tmp_path / "bag")
        assert payload(whole.content) == {"S42-a.csv": b"a", "S42-b.csv": b"b/1"}
        assert whole.headers["D1index-Missing-Members"] == "0"
        rest = http.get(
            CART, params=sample, headers={"Range": "bytes=500-", "If-Range": whole.headers["ETag"]}
        )
        assert (rest.status_code, rest.content) == (206, whole.content[500:])
        narrowed = server.http(OWNER).post(CART, json={**sample, "fq": "-id:a"})
        assert set(payload(narrowed.content)) == {"S42-b.csv", "S42-own.csv", "S42-r.csv"}
        datasets = http.get(CART, params={"q": "title:kelp", "packages": "true"})
        assert set(payload(datasets.content)) == {"kelp/S42-a.csv", "kelp/S43.csv"}

        listed = server.http(OWNER).get(f"{CART}/urls", params=sample).text
        wget = ["wget", "-q", "--no-proxy", "--content-disposition", "-P", tmp_path / "files", "-i", "-"]
        subprocess.run(
            [*wget, f"--header=Authorization: Bearer {server.token(OWNER)}"], input=listed.encode()
        )
        assert sorted(path.read_text() for path in (tmp_path / "files").iterdir()) == ["a", "b/1", "own", "r"]
        urls = http.get(f"{CART}/urls", params=sample).text.splitlines()
        assert urls == [f"{server.base_url}/v2/object/{pid}" for pid in ("a", "b%2F1")]

        held = {"q": 'packageFileName_sm:"big.nc" AND packagePath_sm:"/run/big.nc" AND fileName:big.nc*'}
        fetched = unzipped(http.get(CART, params=held).content)["fetch.txt"]
        assert fetched == b"https://example.org/big.nc 9 data/big.nc\n"
        assert http.get(f"{CART}/urls", params=held).text == f"{server.base_url}/v2/object/held\n"

        for asked, status in (("q=id:own", 404), ("q=", 400), ("fq=id:a", 400), ("q=nofield:(", 400)):
            assert http.get(f"{CART}?{asked}").status_code == status
