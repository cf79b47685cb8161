"""This module reads the table of files that are held elsewhere, as a spreadsheet saves it."""

import io
import re
from collections.abc import Sequence
from urllib.parse import quote, urlsplit

from d1index.model.elsewhere import HEX_LENGTHS, Elsewhere
from d1index.model.tables import Table, UnreadableText
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.paths import MAX_FILES, relative_path, too_many_files

_ALGORITHMS = {name.replace("-", "").lower(): name for name in HEX_LENGTHS}
# Headings are compared in lower case, by their letters and digits alone.
_HEADINGS = {
    "path": "path|file|filepath|filename|name",
    "size": "(file)?size((in)?bytes?|b)?|bytes",
    "checksum": f"checksum|hash|digest|(checksum)?({'|'.join(_ALGORITHMS)})(sum|checksum|hash)?",
    "algorithm": "(checksum|hash)?(algorithm|method)|checksumtype",
    "address": "(download)?(address|url|uri|link)",
    "contact": "contact|(contact)?email",
    "address or contact": "(address|url)(or)?contact",
}
_GROUPED = re.compile(r"\d{1,3}([,. '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*|\d{1,2}(?:,\d\d)+,\d{3}", re.ASCII)
_CHECKSUM = re.compile(r"(?:([a-z][a-z0-9_-]*)\s*[:=]\s*)?([0-9a-f]+)")


def read_held_table(name: str, content: bytes) -> dict[str, Elsewhere]:
    """Return each file by its path. Raises `InvalidRequest`, naming the line and the value at fault."""
    held: dict[str, Elsewhere] = {}
    try:
        table = Table(io.BytesIO(content))
        columns = _columns(name, table.header)
        heading = _plain(table.header[columns["checksum"]])
        implied = next((key for key in _ALGORITHMS if key in heading), "")
        for line, cells in table:
            values = {key: cells[at].strip() if at < len(cells) else "" for key, at in columns.items()}
            try:
                if any(map(str.strip, cells[len(table.header) :])):
                    raise ValueError(
                        f"it has more cells than the header. Quote any with a {table.delimiter!r}"
                    )
                if not (path := relative_path(values["path"])):
                    raise ValueError("it has no path")
                if path in held:
                    raise ValueError(f"{path!r} is listed a second time")
                held[path] = _file(values, implied)
            except (ValueError, InvalidRequest) as error:
                raise InvalidRequest(f"Line {line} of {name} is refused: {str(error).rstrip('.')}.") from None
            if len(held) > MAX_FILES:
                raise too_many_files()
    except UnreadableText as error:
        raise InvalidRequest(f"{name} cannot be read as a table: {error}.") from None
    return held


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def _columns(name: str, header: Sequence[str]) -> dict[str, int]:
    """Return the position of each column that we know. Others, such as remarks, are passed over."""
    columns = {}
    for key, pattern in _HEADINGS.items():
        found = [at for at, heading in enumerate(header) if re.fullmatch(pattern, _plain(heading))]
        exact = [at for at in found if _plain(header[at]) == key]
        if len(found := exact or found) > 1:
            first, second = (header[at] for at in found[:2])
            raise InvalidRequest(f"In {name}, both {first!r} and {second!r} could be the {key}. Keep one.")
        if found:
            columns[key] = found[0]
    lacking = [key for key in ("path", "size", "checksum") if key not in columns]
    if columns.keys().isdisjoint(("address", "contact", "address or contact")):
        lacking.append("address or contact")
    if lacking:
        raise InvalidRequest(
            f"{name} has no column for the {lacking[0]}. Its header must have path, size (in bytes), "
            f"checksum, and address or contact. It has {', '.join(map(repr, header[:10])) or 'none'}."
        )
    return columns


def _file(values: dict[str, str], implied_algorithm: str) -> Elsewhere:
    address, contact, either = (values.get(key, "") for key in ("address", "contact", "address or contact"))
    if "://" in either.partition(" ")[0]:
        address = either
    contact = contact or ("" if address == either else either)
    if not contact and re.fullmatch(r"(mailto:)?[^\s/@]+@[^\s/@]+", address):
        address, contact = "", address.removeprefix("mailto:")
    algorithm, checksum = _checksum(values["checksum"], values.get("algorithm") or implied_algorithm)
    return Elsewhere(
        _size(values["size"]), algorithm, checksum, _url(address), " ".join(contact.split()) or None
    )


def _size(text: str) -> int:
    if _GROUPED.fullmatch(text):
        return int(re.sub(r"\D", "", text))
    if found := re.fullmatch(r"(.+?)[.,]0+", text):
        return _size(found[1])
    if text.isascii() and text.isdigit() and len(text) < 20:
        return int(text)
    # A number with an exponent is exact only if it shows every digit.
    found = re.fullmatch(r"([1-9])[.,]([0-9]+)E\+?([0-9]{1,2})", text, re.IGNORECASE)
    if found and len(found[2]) == int(found[3]):
        return int(found[1] + found[2])
    if re.fullmatch(r"[\d.,]+E\+?\d+", text, re.IGNORECASE):
        raise ValueError(f"the size {text!r} was rounded by the spreadsheet. Format the column as a number")
    raise ValueError(f"the size {text[:50]!r} is not an exact number of bytes")


def _checksum(text: str, named: str) -> tuple[str, str]:
    """Return the algorithm and the digits. If nothing names the algorithm, their number tells it."""
    if not (found := _CHECKSUM.fullmatch(text.lower())):
        raise ValueError(f"the checksum {text[:150]!r} is not hexadecimal")
    by_length = next((name for name, length in HEX_LENGTHS.items() if length == len(found[2])), None)
    named = found[1] or named
    if not (named or by_length):
        raise ValueError(
            f"the checksum has {len(found[2])} digits, which fits none of {', '.join(HEX_LENGTHS)}"
        )
    return _ALGORITHMS.get(_plain(named), named) if named else str(by_length), found[2]


def _url(text: str) -> str | None:
    """Return the address with its spaces and letters outside ASCII encoded, as fetch.txt needs it."""
    host = urlsplit(text).hostname or ""
    if not host.isascii():
        text = re.sub(re.escape(host), host.encode("idna").decode(), text, count=1, flags=re.IGNORECASE)
    return quote(text, safe="%/:?#[]@!$&'()*+,;=") or None
