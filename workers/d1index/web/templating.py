"""This module holds the Jinja environment through which all our HTML is written.

Values are escaped unless they are `Markup`, and a name that a template misspells is an error.
"""

import re
from pathlib import Path

import jinja2

_WEB_ADDRESS = re.compile(r"https?://[^\s/\\<>\"'][^\s<>\"]*", re.IGNORECASE)
_LOOK_ALIKES = str.maketrans("<>\"'", "\u2039\u203a\u201d\u2019")


def is_web_address(text: object) -> bool:
    """Say whether a user's text may be a link. Only http and https may, since other schemes can run code."""
    return isinstance(text, str) and text.isprintable() and bool(_WEB_ADDRESS.fullmatch(text))


def file_size(size: float) -> str:
    """Return a number of bytes as people read it, such as 1.3 MB."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.95 or unit == "TB":
            break
        size /= 1000
    return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"


def counted(number: int, noun: str) -> str:
    """Return such as "1 dataset" or "1,200 datasets"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def inert(text: str) -> str:
    """Return the text without the characters of markup, for a client that reads it back as HTML."""
    return text.translate(_LOOK_ALIKES)


TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters.update(file_size=file_size, counted=counted, inert=inert, thousands="{:,}".format)
TEMPLATES.tests["web_address"] = is_web_address
