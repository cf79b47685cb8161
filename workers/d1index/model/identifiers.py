"""This module checks pids, and writes them into URLs."""

import re
import string
from urllib.parse import quote

MAX_PID_LENGTH = 800

# Java's idea of whitespace, which is what Metacat refuses: no-break spaces may stand in a pid.
_FORBIDDEN = re.compile(r"[\x00-\x20\ud800-\udfff]|[^\S\x85\xa0\u2007\u202f]")

_UNENCODED = string.ascii_letters + string.digits + ".-_*"
_FORM_ENCODING = [chr(b) if chr(b) in _UNENCODED else "+" if b == 32 else f"%{b:02X}" for b in range(256)]


def pid_fault(pid: str) -> str | None:
    """Return why the text cannot be a pid, or None if it can."""
    if not pid:
        return "it is empty"
    if len(pid) > MAX_PID_LENGTH:
        return f"it is longer than {MAX_PID_LENGTH} characters"
    is_plain = pid.isascii() and pid.isprintable() and " " not in pid
    if not is_plain and _FORBIDDEN.search(pid):
        return "it holds whitespace or a control character"
    return None


def resolve_url(pid: str, host: str, *, as_java: bool = False) -> str:
    """Return the URL at which the Coordinating Node on `host` resolves a pid.

    With `as_java` the pid is encoded as Java encodes a form, which differs in `~`, `*` and spaces.
    Solr's `dataUrl` and `fileID` have always been written that way.
    """
    encoded = pid.encode().decode("latin-1").translate(_FORM_ENCODING) if as_java else quote(pid, safe="")
    return f"https://{host}/cn/v2/resolve/{encoded}"
