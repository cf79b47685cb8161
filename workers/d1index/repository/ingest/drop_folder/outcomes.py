"""This module writes the receipt, or the reason for refusal, beside a submission."""

import json
import os
import secrets
import stat
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime

from d1index.repository.ingest.drop_folder.submission import OPEN_FLAGS

RECEIPT, REFUSAL = ".receipt.json", ".refused.json"
OUTCOME_VERSION = 1

# The submission's id is the second key, so it is always within this many bytes.
_START_BYTES = 200


def has_outcome(root: int, name: str, submission_id: str) -> bool:
    """Say whether this very submission, and not an earlier one of the same name, has been answered."""
    for suffix in (RECEIPT, REFUSAL):
        with suppress(OSError):
            descriptor = os.open(name + suffix, OPEN_FLAGS, dir_fd=root)
            try:
                is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
                if is_file and submission_id.encode() in os.read(descriptor, _START_BYTES):
                    return True
            finally:
                os.close(descriptor)
    return False


def write_outcome(
    root: int, name: str, suffix: str, submission_id: str, values: Mapping[str, object]
) -> None:
    """Write one kind of outcome in the open folder `root`, and remove an earlier one of the other kind.

    The file is made new under a random name and then renamed. That replaces a link of the final name, and
    never writes through one. Raises OSError.
    """
    now = datetime.now(UTC).isoformat(timespec="seconds")
    document = {"version": OUTCOME_VERSION, "submission": submission_id, "name": name, "time": now, **values}
    content = json.dumps(document, ensure_ascii=False, indent=2).encode(errors="replace") + b"\n"
    temporary = f".d1index-{secrets.token_hex(16)}"
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=root)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        with suppress(OSError):
            os.unlink(name + (REFUSAL if suffix == RECEIPT else RECEIPT), dir_fd=root)
        os.rename(temporary, name + suffix, src_dir_fd=root, dst_dir_fd=root)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(temporary, dir_fd=root)
