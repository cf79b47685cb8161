"""These are the parts of Solr's languages that callers may use. Each function returns safe text.

Nothing here relies on reading a query exactly as Solr does. What could start another parser is refused or
escaped wherever it stands, and everything else is taken apart and written anew.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

MAX_NESTING = 100

_MAGIC_FIELDS = ("_query_", "_val_")
_FIELD = re.compile(r"[A-Za-z_]\w{0,199}", re.ASCII)
_RETURNED = re.compile(r"(?:[A-Za-z_]\w*:)?[\w*?]+", re.ASCII)
_QUOTED_OR_ESCAPED = re.compile(r'\\.|"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_LOCAL = re.compile(
    r"""\s*([\w.]+)(?:=(?:'((?:[^'\\]|\\.)*+)'|"((?:[^"\\]|\\.)*+)"|([^\s}]*)))?""", re.DOTALL
)
_LOCAL_VALUE = re.compile(r"[^\\'\"{}$\x00-\x1f]{1,200}")


def however_escaped(name: str) -> str:
    """Return a regular expression for a field's name, with any of its letters escaped."""
    return "".join(rf"(?:\\?{letter}|\\u(?i:{ord(letter):04x}))" for letter in name)


# These fields hand their value to any parser. Blanks and comments may stand before the colon.
_MAGIC = re.compile(rf"(?:{'|'.join(map(however_escaped, _MAGIC_FIELDS))})\s*+(?::|/\*)")


class NotOffered(ValueError):
    """The text is outside what callers may use. The message says why."""


def query_text(text: str) -> str:
    """Return a query in the standard syntax, from which no other parser can be reached."""
    if _MAGIC.search(text):
        raise NotOffered("the fields _query_ and _val_ are not offered")
    bare = _QUOTED_OR_ESCAPED.sub("_", text)
    if "{!" in bare:
        raise NotOffered("local parameters may stand only at the very start. Put a join in an fq of its own")
    if max(accumulate(1 if c == "(" else -1 for c in bare if c in "()"), default=0) > MAX_NESTING:
        raise NotOffered(f"it is nested deeper than the limit of {MAX_NESTING} levels")
    # Inside quotes this means the same. Anywhere else it is a syntax error.
    return text.replace("{!", r"{\!")


def only_excludes(text: str) -> bool:
    """Say whether every clause of a query is a negation. Solr gives that a meaning only at the top."""
    depth, outermost = 0, []
    for character in _QUOTED_OR_ESCAPED.sub("_", text):
        outermost.append("_" if depth else character)
        depth += (character in "([{") - (character in ")]}")
    clauses = re.sub(r"\bNOT\s+", "-", "".join(outermost)).split()
    return all(clause[0] in "-!" or clause in ("AND", "OR", "&&", "||") for clause in clauses)


def field_name(text: str) -> str:
    if not _FIELD.fullmatch(name := text.strip()) or name in _MAGIC_FIELDS:
        raise NotOffered(f"{text[:50]!r} is not a field's name")
    return name


def field_names(text: str) -> str:
    return ",".join(map(field_name, text.split(",")))


def boosted_fields(text: str) -> str:
    """Return a list such as `title^2 abstract`."""
    entries = re.findall(r"[^\s,]+", text)
    for entry in entries:
        field_name(re.sub(r"(~[0-9]+)?(\^[0-9.]+)?$", "", entry[:300]) + entry[300:])
    return " ".join(entries)


def returned_fields(text: str) -> str:
    """Return a list of names, patterns and aliases, with no function or document transformer."""
    entries = re.findall(r"[^\s,+]+", text)
    if wrong := [entry for entry in entries if not _RETURNED.fullmatch(entry)]:
        raise NotOffered(f"{wrong[0][:50]!r} is not a field. Functions and transformers are not offered")
    return ",".join(entries)


def sort_order(text: str) -> str:
    keys = [key.replace("+", " ").split() for key in text.split(",") if key.strip()]
    if any(len(key) != 2 or key[1].lower() not in ("asc", "desc") for key in keys):
        raise NotOffered("expected FIELD asc or FIELD desc, with commas between. Functions are not offered")
    return ",".join(f"{field_name(name)} {direction.lower()}" for name, direction in keys)


@dataclass
class Local:
    """A value such as `{!parser name=value}body`. Without local parameters it is all body."""

    parser: str | None
    parameters: dict[str, str]
    body: str

    @classmethod
    def read(cls, text: str) -> "Local":
        if not text.lstrip().startswith("{!"):
            return cls(None, {}, text)
        text, position, parameters = text.lstrip(), 2, {}
        while match := _LOCAL.match(text, position):
            name, single, double, plain = match.groups()
            quoted = double if single is None else single
            if quoted is None and plain is None:
                name, plain = "type", name
            if name in parameters or (plain or "").startswith("$"):
                raise NotOffered(f"the local parameter {name[:50]} is repeated, or refers to another by $")
            parameters[name] = plain if quoted is None else re.sub(r"(?s)\\(.)", r"\1", quoted)
            position = match.end()
        if not (rest := text[position:].lstrip()).startswith("}"):
            raise NotOffered("its local parameters cannot be read")
        return cls(parameters.pop("type", None), parameters, parameters.pop("v", rest[1:]))

    def written(self, body: str, allowed: Collection[str]) -> str:
        """Return the text anew, around a body that has been made safe."""
        words = [self.parser] if self.parser else []
        for name, value in self.parameters.items():
            if name not in allowed or not _LOCAL_VALUE.fullmatch(value):
                raise NotOffered(f"the local parameter {name[:50]}={value[:50]} is not offered here")
            if name in ("f", "df", "from", "to"):
                value = field_name(value)
            words.append(f"{name}='{value}'" if re.search(r"\s", value) else f"{name}={value}")
        return f"{{!{' '.join(words)}}}{body}" if words else body
