"""Direct uploads while they wait in the bucket."""

import json

from d1index.repository.direct_upload.uploads import DirectUploads
from tests.support.dataverse import to_bucket
from tests.support.s3 import Quirks
from tests.support.store_sites import add, contents
from tests.support.workers import run_d1index

MIB = 2**20


def test_bytes_that_are_swapped_after_verification_do_not_get_in(s3_site):
    uploads = DirectUploads(store := s3_site.create(), s3_site.settings)
    url = uploads.whole_url(ticket := uploads.issue("owner", "package", 8, 5 * MIB, 60), 60, None)[0]
    to_bucket(url, b"verified").raise_for_status()
    with uploads.arrived(ticket) as arrived:
        digests = arrived.measure({"sha256"})
        to_bucket(url, b"swapped!").raise_for_status()
        uploads.keep(arrived, digests)
    assert list(contents(store).values()) == [b"verified"]


def test_urls_name_the_public_endpoint_and_any_prefix(s3_site):
    site, paths = s3_site.below("año 1+2%"), []
    with Quirks(site.gateway, lambda seen: paths.append(seen.path)) as public:
        uploads = DirectUploads(store := site.create(), site.having(s3_public_endpoint=public.url).settings)
        ticket = uploads.issue("owner", "package", 5, 5 * MIB, 60)
        to_bucket(uploads.whole_url(ticket, 60, None)[0], b"bytes").raise_for_status()
    with uploads.arrived(ticket) as arrived:
        uploads.keep(arrived, arrived.measure({"sha256"}))
    assert (len(paths), list(contents(store).values())) == (1, [b"bytes"])


def test_a_sweep_clears_expired_and_unfinished_uploads_and_nothing_else(s3_site):
    uploads, bucket = DirectUploads(store := s3_site.create(), s3_site.settings), s3_site.bucket
    add(store, "kept", b"kept", described=True)
    tickets = {}
    for name, seconds in (("live", 3600), ("expired", -10), ("registered", 3600)):
        tickets[name] = whole = uploads.issue("owner", "package", 5, 5 * MIB, seconds)
        to_bucket(uploads.whole_url(whole, 60, None)[0], b"bytes").raise_for_status()
        tickets[f"{name} parts"] = parts = uploads.issue("owner", "package", 5 * MIB + 4, 5 * MIB, seconds)
        to_bucket(uploads.part_url(parts, 2, 4, 60), b"part").raise_for_status()
    for name in ("registered", "registered parts"):
        store.records("tickets").remove(tickets[name].name)
    neighbour = s3_site.another("neighbour").bucket
    neighbour.call("create_multipart_upload", "objects/tmp/tmp0")
    for key in ("objects/tmp/tmp0", "of-another-program"):
        bucket.call("create_multipart_upload", key)
    bucket.call("put_object", "d1index.v1/direct/of-another-program", Body=b"")
    before = contents(store)

    def sweep(*arguments):
        done = run_d1index(s3_site.env, "store", "sweep", "--json", *arguments)
        assert done.returncode == 0, done.stderr
        return sorted((each["kind"], each["size"]) for each in json.loads(done.stdout)["removed"])

    assert sweep() == []
    expected = [("expired_upload", size) for size in (4, 5, 5)] + [("unfinished_upload", n) for n in (0, 4)]
    assert sweep("--grace", "0", "--dry-run") == sweep("--grace", "0") == expected
    assert sorted(uploads.names()) == sorted(tickets[name].name for name in ("live", "live parts"))
    assert set(bucket.keys("d1index.v1/direct/")) == {
        tickets["live"].key,
        "d1index.v1/direct/of-another-program",
    }
    assert {upload[0] for upload in bucket.unfinished("")} == {
        tickets["live parts"].key,
        "of-another-program",
    }
    assert (len(list(neighbour.unfinished(""))), contents(store)) == (1, before)
