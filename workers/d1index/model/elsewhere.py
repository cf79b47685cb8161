"""This module is the record that stands in a package for a file that is held elsewhere.

The record is an ordinary small object at the file's path plus `.elsewhere.json`. So it has access rules,
versions and a Solr document like any other member, and any Member Node can hold it.
"""

import json
import re
from dataclasses import dataclass
from urllib.parse import urlsplit

RECORD_SUFFIX = ".elsewhere.json"
RECORD_VERSION = 1
MAX_RECORD_BYTES = 2**14

HEX_LENGTHS = {"MD5": 32, "SHA-1": 40, "SHA-256": 64, "SHA-384": 96, "SHA-512": 128}
# Pages make a link of the address, so a scheme such as javascript: must never pass.
SCHEMES = ("https", "http", "ftp", "ftps", "sftp", "s3", "gs", "globus", "gsiftp", "rsync", "irods")

_VERSION_KEY = "d1index-held-elsewhere"
# These are not printable, but Persian and other scripts need them.
_JOINERS = "[\u200c\u200d]"
_LONGEST_URL = 4000
_LONGEST_CONTACT = 1000


@dataclass(frozen=True, slots=True)
class Elsewhere:
    """This says how to get a file: from `url`, or on request from `contact`. We never fetch it.

    Making one raises ValueError, with a clause that says which value is unfit.
    """

    size: int
    algorithm: str
    checksum: str
    url: str | None = None
    contact: str | None = None

    def __post_init__(self) -> None:
        if type(self.size) is not int or not 0 <= self.size < 2**63:
            raise ValueError("the size is not a number of bytes")
        if self.algorithm not in HEX_LENGTHS:
            raise ValueError(f"the checksum's algorithm is not one of {', '.join(HEX_LENGTHS)}")
        if not re.fullmatch(f"[0-9a-f]{{{HEX_LENGTHS[self.algorithm]}}}", self.checksum):
            digits = HEX_LENGTHS[self.algorithm]
            raise ValueError(f"the checksum is not the {digits} hexadecimal digits of {self.algorithm}")
        if not (self.url or self.contact):
            raise ValueError("it has neither an address nor a contact")
        if self.url is not None:
            _check_url(self.url)
        if self.contact is not None and not (
            len(self.contact) <= _LONGEST_CONTACT and re.sub(_JOINERS, "", self.contact).isprintable()
        ):
            raise ValueError(f"the contact is not one line of up to {_LONGEST_CONTACT:,} characters")

    @property
    def directions(self) -> str:
        """A clause that tells people how to get the file."""
        if self.url:
            return f"it is held elsewhere, at {self.url}"
        return f"it is held offline, and given on request by {self.contact}"

    def as_record(self) -> bytes:
        """Return the record. The same values give the same bytes, so an update keeps its pid."""
        values = {
            _VERSION_KEY: RECORD_VERSION,
            "size": self.size,
            "checksum": {"algorithm": self.algorithm, "value": self.checksum},
            "url": self.url,
            "contact": self.contact,
        }
        return json.dumps(values, ensure_ascii=False, indent=2).encode() + b"\n"


def read_record(content: bytes) -> Elsewhere | None:
    """Return what a record says, or None if the bytes are not a sound record of a version that we know."""
    try:
        values = json.loads(content) if len(content) <= MAX_RECORD_BYTES else {}
        if values[_VERSION_KEY] != RECORD_VERSION:
            return None
        algorithm, checksum = values["checksum"]["algorithm"], values["checksum"]["value"]
        return Elsewhere(values["size"], algorithm, checksum, values.get("url"), values.get("contact"))
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def _check_url(url: str) -> None:
    if len(url) > _LONGEST_URL or not re.fullmatch(r"[!-~]+", url):
        raise ValueError(f"the address is not a URL of up to {_LONGEST_URL:,} characters")
    parts = urlsplit(url)
    if parts.scheme not in SCHEMES or not parts.hostname:
        raise ValueError(
            f"the address does not start with {'://, '.join(SCHEMES[:-1])}:// or {SCHEMES[-1]}://"
        )
    if parts.password is not None:
        raise ValueError("the address holds a password, which every reader of the package would see")
