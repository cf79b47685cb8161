"""These are the settings that only `ingest --node` has."""

from dataclasses import dataclass
from pathlib import Path

from d1index.settings.config import setting, whole_number


@dataclass(frozen=True)
class UploadSettings:
    """Ingesting with --node."""

    journal: Path | None = setting(
        None, "The file from which a run resumes (default: one in ~/.local/state/d1index)", parse=Path
    )
    node_max_size: int | None = setting(
        None,
        "The largest upload that the node takes, in bytes (default: what it states, or Metacat's 1 GB)",
        parse=whole_number(1),
    )
    link_min_size: int = setting(
        8 * 2**20, "With --link, smaller files than this many bytes go over HTTP", parse=whole_number(1)
    )
