"""This module turns bytes into text, for files as editors really save them."""

import codecs
import re

from d1index.model.errors import D1IndexError

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Markup begins with ASCII, so without a mark the zero bytes show a wide encoding.
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_WESTERN = ("iso8859-1", "cp1252")
# Windows saves these code pages, and labels them with the name of the smaller standard that they extend.
_SUPERSETS = {"euc_kr": "cp949", "gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "big5": "cp950"}
_HIGH_BYTES = rb"[\x80-\xff]{4,}"
_STRAY_BYTES = r"[\udc80-\udcff]+"
# Western languages put an accent here and there. Longer runs of them are another script.
_MAX_STRAY_RUN = 4


class UndecodableText(D1IndexError):
    """The bytes are in an encoding that they do not declare, or that we do not know."""


def decode_text(content: bytes, declared: str | None = None, guesses: list[str] | None = None) -> str:
    """Return the text, without a byte-order mark or end-of-file padding.

    What the bytes show outranks what they declare, because an editor changes the one and not the
    other. Latin-1 is read as Windows-1252, as browsers do, and so are stray bytes in UTF-8.
    Where the result rests on a guess, a line that says so is added to `guesses`.

    Raises `UndecodableText` if the encoding is unknown, or the bytes cannot be in it.
    """
    encoding = _encoding_of(content, declared)
    try:
        text = _decode(content, encoding, [] if guesses is None else guesses)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, "replace")
        raise UndecodableText(f"it is not valid {encoding}, {_position(before, len(before))}") from None
    except (LookupError, UnicodeError):
        raise UndecodableText(f"it declares {declared}, which is not an encoding of text") from None
    return text.lstrip("\ufeff").rstrip("\x00\x1a")


class StreamDecoder:
    """This class decodes a file piece by piece, by the rules of `decode_text`. `start` is its first bytes.

    `encoding` is what the bytes so far were read as: it turns from utf-8 to cp1252 at the first stray byte.
    """

    def __init__(self, start: bytes, declared: str | None = None) -> None:
        self.encoding = _encoding_of(start, declared)
        self._is_western = self.encoding in _WESTERN
        try:
            # This refuses the codecs that do not give text, such as base64.
            b" ".decode(self.encoding, "ignore")
        except (LookupError, UnicodeError):
            raise UndecodableText(f"it declares {declared}, which is not an encoding of text") from None
        self._decoder: codecs.IncrementalDecoder
        if self._is_western or self.encoding == "utf-8":
            self._decoder = codecs.getincrementaldecoder("utf-8-sig")("surrogateescape")
        else:
            self._decoder = codecs.getincrementaldecoder(self.encoding)()

    def decode(self, piece: bytes) -> str:
        """Return the text of the next piece. An empty piece ends the file. Raises `UndecodableText`."""
        try:
            text = self._decoder.decode(piece, final=not piece)
        except UnicodeError:
            raise UndecodableText(f"it is not valid {self.encoding}") from None
        return text if text.isascii() else re.sub(_STRAY_BYTES, self._read_stray_bytes, text)

    def _read_stray_bytes(self, run: re.Match[str]) -> str:
        if not self._is_western and len(set(run[0][:100])) > _MAX_STRAY_RUN:
            raise UndecodableText(
                "it is neither UTF-8 nor Windows-1252. Save it as UTF-8, or name its encoding"
            )
        self.encoding = "cp1252"
        return _as_windows_1252(run[0].encode(errors="surrogateescape"))


def _encoding_of(content: bytes, declared: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    return marked or _ZERO_BYTES.get(tuple(byte == 0 for byte in content[:4])) or _narrow(declared)


def _narrow(declared: str | None) -> str:
    """Return Python's name for a declared encoding, given that the bytes are not in a wide one."""
    try:
        name = codecs.lookup(re.sub(r"(?i)^(x-)?windows-(?=\d{3}$)", "cp", declared or "utf-8")).name
    except LookupError:
        if (declared or "").lower() in ("ansi", "unicode", "ucs-2", "iso-10646-ucs-2"):
            return "utf-8"
        raise UndecodableText(f"it declares an encoding that we do not know, {declared}") from None
    if name in ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7"):
        raise UndecodableText(f"it declares {declared}, which is not an encoding for documents")
    return "utf-8" if name.startswith("utf") or name == "ascii" else name


def _decode(content: bytes, encoding: str, guesses: list[str]) -> str:
    try:
        return content.decode("utf-8" if encoding in _WESTERN else encoding)
    except UnicodeDecodeError:
        if encoding in _SUPERSETS:
            return content.decode(_SUPERSETS[encoding])
        if encoding != "utf-8" and encoding not in _WESTERN:
            raise
    if encoding in _WESTERN:
        text = _as_windows_1252(content)
        if run := next((run for run in re.finditer(_HIGH_BYTES, content) if len(set(run[0])) > 3), None):
            guesses.append(
                "its encoding was taken to be Windows-1252, as it declares, but "
                f"{_position(text, run.start())} looks like another script. Save it as UTF-8, or declare "
                "its real encoding"
            )
        return text
    text = content.decode(errors="surrogateescape")
    if first := re.search(_STRAY_BYTES, text):
        guesses.append(
            f"its encoding was guessed: it is not valid UTF-8 at {_position(text, first.start())}, and such "
            "bytes were read as Windows-1252. Save it as UTF-8, or declare its encoding"
        )
    return re.sub(_STRAY_BYTES, _read_stray_bytes, text)


def _as_windows_1252(content: bytes) -> str:
    return codecs.charmap_decode(content, "strict", _WINDOWS_1252)[0]


def _read_stray_bytes(run: re.Match[str]) -> str:
    if len(set(run[0][:100])) > _MAX_STRAY_RUN:
        raise UndecodableText(
            f"it is neither UTF-8 nor Windows-1252, {_position(run.string, run.start())}. "
            "Save it as UTF-8, or declare its encoding"
        )
    return _as_windows_1252(run[0].encode(errors="surrogateescape"))


def _position(text: str, offset: int) -> str:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"line {line}, column {column}"
