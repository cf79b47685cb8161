"""These are the settings of the write side."""

from dataclasses import dataclass
from pathlib import Path

from d1index.settings.config import one_of, setting, whole_number

UNNAMED_NODE = "urn:node:LOCAL"


def subject_list(text: str) -> tuple[str, ...]:
    """Split at semicolons, since a distinguished name holds commas."""
    return tuple(subject for part in text.split(";") if (subject := part.strip()))


def _submitters(text: str) -> tuple[str, ...]:
    # No subjects would mean everyone, which is not what someone who wrote separators alone wants.
    if text and not subject_list(text):
        raise ValueError("expected at least one subject")
    return subject_list(text)


def _node_id(text: str) -> str:
    if not text or not text.isprintable() or " " in text:
        raise ValueError("expected an identifier such as urn:node:EXAMPLE")
    return text


@dataclass(frozen=True)
class WriteSettings:
    """Writing."""

    node_id: str = setting(
        UNNAMED_NODE,
        "This node's identifier. Once it is set, only objects under its authority get new versions",
        parse=_node_id,
    )
    submitters: tuple[str, ...] = setting(
        (),
        "Subjects that may add objects, separated by semicolons; else any who log in",
        parse=_submitters,
    )
    max_object_size: int = setting(2**40, "The largest upload, in bytes", parse=whole_number(1))
    max_archive_size: int = setting(
        2**40, "The most bytes that an archive may expand to", parse=whole_number(1)
    )
    max_expansion: int = setting(
        200, "How many times its size an archive may expand, once past 256 MiB", parse=whole_number(1)
    )
    validation: str = setting(
        "schema",
        "What science metadata must pass: schema or well-formed",
        parse=one_of("schema", "well-formed"),
    )
    catalog_dir: Path | None = setting(
        None, "Where this host keeps its copy of the catalogue; else ~/.cache/d1index/catalogs", parse=Path
    )
