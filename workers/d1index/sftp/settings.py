"""This module declares the settings of `d1index sftp`."""

from dataclasses import dataclass
from pathlib import Path

from d1index.settings.config import setting, whole_number


def _file(text: str) -> Path:
    return Path(text).expanduser()


@dataclass(frozen=True)
class SftpSettings:
    """SFTP."""

    sftp_host: str = setting("127.0.0.1", "The address to listen on; also --host")
    sftp_port: int = setting(
        2222, "The port, or 0 for any free one; also --port", parse=whole_number(0, 65535)
    )
    host_key: Path | None = setting(
        None,
        "The server's private SSH key, made if it is missing; else ~/.local/state/d1index/sftp-host-key",
        parse=_file,
    )
    ssh_keys: Path | None = setting(
        None, "A file with a subject and its public SSH key on each line", parse=_file
    )
