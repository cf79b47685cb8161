"""This module holds the bearer token that is sent to another node."""

import base64
import json
import os
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from d1index.logs import keep_secret
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import SettingsError

_MAX_BYTES = 2**16


class Claims(NamedTuple):
    """What a JSON Web Token says of itself. Only the node can tell whether it is genuine."""

    subject: str | None = None
    expires: datetime | None = None


class Token:
    """A token that was given as text, or lies in a file that is read again whenever it changes.

    A file that is absent or empty means that there is no token. Threads may share an instance.
    """

    def __init__(self, text: str | None = None, file: Path | None = None) -> None:
        """Raises `SettingsError` if the token is not one line of text, or its file cannot be read."""
        self.file = None if text else file
        self._text = _usable(text, "The node's token") if text else None
        self._stamp: tuple[int, ...] | None = None
        self.current()

    def current(self) -> str | None:
        """Return the token as it is now."""
        if not self.file:
            return self._text
        try:
            found = os.stat(self.file)
            stamp = (found.st_mtime_ns, found.st_size, found.st_ino)
            # A pipe, as from `--token-file <(command)`, can be read only once.
            if stamp != self._stamp and (self._stamp is None or self.file.is_file()):
                with self.file.open("rb") as stream:
                    text = _usable(decode_text(stream.read(_MAX_BYTES)), f"The token in {self.file}")
                # A file that is being replaced is empty for a moment, which must not make us anonymous.
                self._text, self._stamp = text or self._text, stamp
        except FileNotFoundError:
            # dataone-indexer's chart names the file whether or not it has a token to put there.
            pass
        except (OSError, UndecodableText) as error:
            raise SettingsError(f"The token file {self.file} cannot be read: {error}.") from None
        return self._text

    def claims(self) -> Claims:
        """Return the token's subject and expiry, as far as it states them."""
        return _claims(self.current() or "")


@lru_cache(8)
def _claims(token: str) -> Claims:
    try:
        payload = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        subject = payload["sub"] if isinstance(payload.get("sub"), str) else None
        return Claims(subject, datetime.fromtimestamp(payload["exp"], UTC) if "exp" in payload else None)
    except (LookupError, ValueError, TypeError, AttributeError, OverflowError, OSError, RecursionError):
        return Claims()


def _usable(text: str, origin: str) -> str | None:
    token = text.strip().removeprefix("Bearer ").strip()
    keep_secret(token)
    if not (token.isascii() and token.isprintable()):
        raise SettingsError(f"{origin} is not one line of ASCII text.")
    return token or None
