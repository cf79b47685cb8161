"""Subjects are compared here and nowhere else, in the way that Metacat compares them.

A distinguished name is compared in its RFC 2253 form, as Java's `X500Principal` writes it: the case of its
keywords and the blanks around its separators do not count, and the case of its values does. Any other
subject is compared as it is, with any blanks around it.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

KEYWORD_OIDS = {
    "CN": "2.5.4.3",
    "C": "2.5.4.6",
    "L": "2.5.4.7",
    "ST": "2.5.4.8",
    "STREET": "2.5.4.9",
    "O": "2.5.4.10",
    "OU": "2.5.4.11",
    "DC": "0.9.2342.19200300.100.1.25",
    "UID": "0.9.2342.19200300.100.1.1",
}
"""The keywords that RFC 2253 writes. Any other type is written as its number, with its value in hex."""

_EMAIL = "1.2.840.113549.1.9.1"
_READ_KEYWORD_OIDS = {
    **KEYWORD_OIDS,
    "S": KEYWORD_OIDS["ST"],
    "EMAIL": _EMAIL,
    "EMAILADDRESS": _EMAIL,
    "SURNAME": "2.5.4.4",
    "SERIALNUMBER": "2.5.4.5",
    "T": "2.5.4.12",
    "GIVENNAME": "2.5.4.42",
    "INITIALS": "2.5.4.43",
    "GENERATION": "2.5.4.44",
    "DNQ": "2.5.4.46",
    "DNQUALIFIER": "2.5.4.46",
    "IP": "1.3.6.1.4.1.42.2.11.2.1",
}

_KEYWORDS = {oid: keyword for keyword, oid in KEYWORD_OIDS.items()}
_LONGEST_NAME = 4000
_ATTRIBUTE = re.compile(
    r"""
    [\0-\ ]* (?P<type> [A-Za-z0-9.]+ ) [\0-\ ]* = [\ \n]*+
    (?: \# (?P<hex> (?:[0-9a-fA-F]{2})+ )
      | " (?P<quoted> (?: [^\\"] | \\[0-9a-fA-F]{2} | \\[,=\n+<>\#;\\"] )*+ ) " [\ \n]*
      | (?!\#) (?P<plain> (?: [^\\,;+"<>] | \\[0-9a-fA-F]{2} | \\[,=\n+<>\#;\\"\ ] )*+ )
    )
    (?P<separator> [,;+](?!\Z) | \Z )
    """,
    re.VERBOSE,
)
_ESCAPE_OR_LAST_BLANKS = re.compile(rb"\\([0-9a-fA-F]{2})|\\(.)| +\Z", re.DOTALL)
_NEEDS_ESCAPE = re.compile(r'[,=+<>#;"\\]')
_EDGE_BLANKS = re.compile(r"\A[ \r]+|[ \r]+\Z")
_CONTROLS_AND_SPACE = "".join(map(chr, range(33)))

# DER's tags for strings, and the characters that the narrowest of them holds.
_UTF8, _PRINTABLE, _IA5 = 0x0C, 0x13, 0x16
_IS_PRINTABLE = re.compile(r"[A-Za-z0-9 '()+,./:=?-]*")


@dataclass(frozen=True, slots=True)
class Attribute:
    """One `TYPE=value` of a distinguished name.

    `text` is None for a value that is not a string. `written` is the value in RFC 2253's form, and
    `separator` is the comma or plus that follows it, if any.
    """

    oid: str
    text: str | None
    written: str
    separator: str


def canonical_subject(subject: str) -> str:
    """Return the form in which two spellings of one subject are equal.

    >>> canonical_subject("uid=jo, o=Example")
    'UID=jo,O=Example'
    """
    return _canonical_name(subject) if "=" in subject and len(subject) <= _LONGEST_NAME else subject


def same_subject(one: str | None, other: str | None) -> bool:
    """Say whether both are given, and are one subject."""
    return one is not None and other is not None and canonical_subject(one) == canonical_subject(other)


def loose_subject(subject: str) -> str:
    """Return a form that is equal for subjects that a person could take for each other.

    It ignores case, blanks, the order and separators of a name's parts, and how a URL or an ORCID iD
    begins and ends. It must never grant anything: it is for warning of a revocation that would miss.
    """
    text = re.sub(r"\s", "", canonical_subject(subject.strip())).casefold()
    text = re.sub(r"\A(https?://)?(www\.)?(orcid\.org/|orcid:)?", "", text).strip("/")
    if re.fullmatch(r"[0-9x-]{16,19}", text):
        return text.replace("-", "")
    return ",".join(sorted(re.split(r"[,/;]", text))) if "=" in text else text


def parse_name(subject: str) -> list[Attribute] | None:
    """Return the parts of a distinguished name, or None if the subject is not one."""
    attributes, position = [], 0
    while position < len(subject) <= _LONGEST_NAME:
        match = _ATTRIBUTE.match(subject, position)
        attribute = match and _attribute(match)
        if not match or not attribute:
            return None
        attributes.append(attribute)
        position = match.end()
    return attributes or None


@lru_cache(8192)
def _canonical_name(subject: str) -> str:
    parts = [f"{_KEYWORDS.get(a.oid, a.oid)}={a.written}{a.separator}" for a in parse_name(subject) or ()]
    return "".join(parts) or subject


def _attribute(match: re.Match[str]) -> Attribute | None:
    keyword = match["type"].upper()
    oid = _READ_KEYWORD_OIDS.get(keyword, keyword.removeprefix("OID."))
    if not re.fullmatch(r"[0-2](\.[0-9]+)+", oid):
        return None
    separator = match["separator"].replace(";", ",")
    try:
        if match["hex"]:
            der = bytes.fromhex(match["hex"])
            if len(der) < 2 or (der[1] < 0x80 and der[1] != len(der) - 2):
                return None
            text = _text_in(oid, der)
            if text is None:
                return Attribute(oid, None, f"#{match['hex'].lower()}", separator)
        elif match["quoted"] is not None:
            text = _unescaped(match["quoted"]).strip(_CONTROLS_AND_SPACE)
        else:
            text = _unescaped(match["plain"])
    except UnicodeError:
        # Java puts one stand-in for all such bytes, which would make different people equal.
        return None
    return Attribute(
        oid, text, _escaped(text) if oid in _KEYWORDS else f"#{_der(oid, text).hex()}", separator
    )


def _unescaped(value: str) -> str:
    def meaning(match: re.Match[bytes]) -> bytes:
        return bytes.fromhex(match[1].decode()) if match[1] else match[2] or b""

    return _ESCAPE_OR_LAST_BLANKS.sub(meaning, value.encode()).decode()


def _escaped(text: str) -> str:
    text = _NEEDS_ESCAPE.sub(r"\\\g<0>", text).replace("\0", r"\00")
    text = _EDGE_BLANKS.sub(lambda blanks: "".join(f"\\{blank}" for blank in blanks[0]), text)
    # Unescaped, a first line break would be skipped when the result is read again.
    return re.sub(r"\A\n", r"\\0A", text)


def _der(oid: str, text: str) -> bytes:
    content = text.encode()
    tag = _IA5 if oid == _EMAIL and text else _PRINTABLE if _IS_PRINTABLE.fullmatch(text) else _UTF8
    size = len(content).to_bytes(1 if len(content) < 256 else 2)
    return bytes([tag, *([0x80 + len(size)] if len(content) >= 128 else [])]) + size + content


def _text_in(oid: str, der: bytes) -> str | None:
    """Return the string that a value in hex holds, if writing that string gives an equal subject."""
    if der[0] not in (_UTF8, _PRINTABLE, _IA5):
        return None
    text = der[2 + (der[1] - 0x80 if der[1] > 0x80 else 0) :].decode()
    again = _der(oid, text)
    return text if again == der or (oid in _KEYWORDS and again[1:] == der[1:]) else None
