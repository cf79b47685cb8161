"""This module listens for SSH connections until a signal says to stop."""

import asyncio
import logging
import signal
from functools import partial

import asyncssh

from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.sftp.keys import host_key
from d1index.sftp.login import Accounts, Login
from d1index.sftp.session import Session
from d1index.sftp.settings import SftpSettings
from d1index.views.packages import Packages

# A client takes the first cipher on its own list that we have. OpenSSH's first is ChaCha20, which gets
# no help from the processor, as AES does.
_CIPHERS = ("aes128-gcm@openssh.com", "aes256-gcm@openssh.com", "aes128-ctr", "aes256-ctr")
_MACS = ("hmac-sha2-256-etm@openssh.com", "hmac-sha2-512-etm@openssh.com", "hmac-sha2-256", "hmac-sha2-512")


async def serve(packages: Packages, accounts: Accounts, settings: SftpSettings) -> None:
    """Serve until SIGINT or SIGTERM. Raises `SettingsError` if the address or the host key is unusable."""
    key, host = host_key(settings.host_key), settings.sftp_host.strip("[]")
    # At INFO, asyncssh writes a dozen lines for each connection.
    asyncssh.set_log_level(logging.WARNING)
    try:
        # With an SFTP factory and no other, asyncssh refuses shells, commands and other subsystems.
        listener = await asyncssh.listen(
            host,
            settings.sftp_port,
            server_factory=partial(Login, accounts),
            sftp_factory=partial(Session, packages=packages),
            server_host_keys=[key],
            config=None,
            allow_scp=False,
            allow_pty=False,
            agent_forwarding=False,
            x11_forwarding=False,
            gss_host=None,
            encryption_algs=_CIPHERS,
            mac_algs=_MACS,
            compression_algs=["none"],
            login_timeout=120,
            keepalive_interval=60,
            reuse_address=True,
        )
    except OSError as error:
        raise SettingsError(
            f"Cannot listen on {host}, port {settings.sftp_port}: {error.strerror}. "
            "Choose another with --host or --port."
        ) from None
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    log(logging.INFO, "sftp_listening", host=host, port=listener.get_port(), host_key=key.get_fingerprint())
    await stop.wait()
    listener.close()
    log(logging.INFO, "sftp_stopped")
