"""This module writes structured logs to standard error: one event name and a few values on each line."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

_URL_PASSWORD = re.compile(r"(://[^/\s:@]*):\S*@")
_LABELLED_AS_SECRET = r"""((?i:password|secret|token|key)["']?\s*[=:]\s*["']?|Bearer )"""

# Messages are full of ordinary words and of these names. Blanking such a password wherever it occurs would
# garble the advice, and the reader would guess the password from the gaps.
_ORDINARY_WORD = re.compile(r"[A-Z]?[a-z]{1,13}|.{1,5}", re.DOTALL)
_USUAL_NAMES = "d1index dataone-indexer metacat-index HashStore RabbitMQ DataONE 127.0.0.1"

_secrets: set[str] = set()
_guessable_secrets: set[str] = set()


def is_guessable(secret: str) -> bool:
    """Say whether a secret is very short, could be an ordinary word, or is a name that our messages use."""
    return bool(_ORDINARY_WORD.fullmatch(secret)) or secret in _USUAL_NAMES


def keep_secret(value: str) -> None:
    """Blank this value out of every later log line and error message.

    A guessable one is blanked only where it is labelled as a secret, as in `password=VALUE`.
    """
    if value:
        (_guessable_secrets if is_guessable(value) else _secrets).add(value)


def redact(text: str) -> str:
    """Return the text without known secrets, and without passwords in URLs."""
    for secret in tuple(_secrets):
        text = text.replace(secret, "***")
    for secret in tuple(_guessable_secrets):
        if secret in text:
            text = re.sub(rf"{_LABELLED_AS_SECRET}{re.escape(secret)}(?!\w)", r"\1***", text)
    return _URL_PASSWORD.sub(r"\1:***@", text)


def log(level: int, event: str, **values: object) -> None:
    """Write one line. `event` is a stable name in snake case, for machines to match."""
    logging.getLogger("d1index").log(level, event, extra={"values": values})


class _Formatter(logging.Formatter):
    """This formatter writes a record as one line of JSON or of `key=value` text, with secrets blanked."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        values = getattr(record, "values", None)
        if values is None:
            values = {"event": "library_message", "logger": record.name, "message": record.getMessage()}
        if record.exc_info:
            values = {**values, "traceback": self.formatException(record.exc_info)}
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.msg,
            **{k: v if isinstance(v, int | float | None) else redact(str(v)) for k, v in values.items()},
        }
        if self.as_json:
            return json.dumps(line)
        start = " ".join(str(line.pop(key)) for key in ("time", "level", "event"))
        return " ".join([start, *(f"{k}={json.dumps(v, ensure_ascii=False)}" for k, v in line.items())])


def configure_logs(level: str, style: str) -> None:
    """Send logs to standard error, as `json` or `text`; `auto` means text on a terminal."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(style == "json" or (style == "auto" and not sys.stderr.isatty())))
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("d1index").setLevel(level.upper())
    # pika reports each failed connection in several lines; we report it in one.
    logging.getLogger("pika").setLevel(logging.CRITICAL)
