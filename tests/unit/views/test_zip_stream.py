import io
import random
import zipfile
import zlib
from datetime import UTC, datetime

import pytest
from hypothesis import given, strategies as st

from d1index.views.bags import zip_stream
from d1index.views.bags.zip_stream import ZipStream
from tests.support.packages import unpack, unzipped

SIZES = [0, 1, 65534, 65535, 65536, 2 * 65535, 16 * 65535, 16 * 65535 + 1]


class Entry:
    def __init__(self, path, content, year=2025):
        self.path, self.content, self.size = path, content, len(content)
        self.modified = datetime(year, 1, 2, 3, 4, 6, tzinfo=UTC)

    def open_at(self, offset):
        return io.BytesIO(self.content[offset:])

    def crc(self):
        return zlib.crc32(self.content)


def whole(stream):
    return b"".join(stream.read(0, stream.size))


ENTRIES = [Entry(f"é/{size}", random.Random(size).randbytes(size)) for size in SIZES]
STREAM = ZipStream(ENTRIES)
WHOLE = whole(STREAM)
EDGES = [at for at in range(len(WHOLE) - 1) if WHOLE.startswith((b"PK", b"\xff\xff\0\0"), at)]
OFFSETS = st.builds(
    lambda edge, step: min(max(edge + step, 0), len(WHOLE)), st.sampled_from(EDGES), st.integers(-3, 60)
)


def test_sizes_around_the_blocks_edges_come_back_whole_and_as_long_as_announced(tmp_path):
    assert len(WHOLE) == STREAM.size
    assert unzipped(WHOLE) == {entry.path: entry.content for entry in ENTRIES}
    assert (unpack(WHOLE, tmp_path / "out") / "é/65536").read_bytes() == ENTRIES[4].content


@given(OFFSETS, OFFSETS)
def test_any_range_equals_that_part_of_the_whole(one, other):
    start, stop = sorted((one, other))
    assert b"".join(STREAM.read(start, stop)) == WHOLE[start:stop]


def test_more_than_65535_entries_use_zip64():
    content = whole(ZipStream([Entry(str(number), b"") for number in range(65537)]))
    assert b"PK\6\6" in content[-200:]
    assert len(zipfile.ZipFile(io.BytesIO(content)).infolist()) == 65537


def test_entries_and_offsets_past_4_gib_are_found_through_zip64():
    class Zeros(Entry):
        def open_at(self, offset):
            return open("/dev/zero", "rb")

    class File(io.RawIOBase):
        position = 0

        def seek(self, offset, whence=0):
            self.position = offset + (0, self.position, stream.size)[whence]
            return self.position

        def read(self, size=-1):
            stop = stream.size if size < 0 else min(self.position + size, stream.size)
            content, self.position = b"".join(stream.read(self.position, stop)), stop
            return content

        def seekable(self):
            return True

    large = Zeros("large", b"")
    large.size = zip_stream._LARGE - 1
    stream = ZipStream([large, Entry("after", b"still here")])
    with zipfile.ZipFile(File()) as archive:
        assert archive.getinfo("large").file_size == large.size
        assert archive.getinfo("after").header_offset > 2**32
        assert archive.read("after") == b"still here"


@pytest.mark.parametrize(("year", "kept"), [(2025, 2025), (1970, 1980), (9999, 1980)])
def test_a_date_that_zip_cannot_hold_is_no_error(year, kept):
    content = whole(ZipStream([Entry("a", b"", year)]))
    assert zipfile.ZipFile(io.BytesIO(content)).getinfo("a").date_time[0] == kept
