"""This module decides who an SSH connection's caller is: anonymous, a token's bearer, or a key's owner."""

import logging
import time
from collections.abc import Callable

import asyncssh

from d1index.logs import log
from d1index.repository import Caller, NotAuthorized
from d1index.sftp.keys import read_subject_keys
from d1index.sftp.settings import SftpSettings
from d1index.web.state import AppState
from d1index.web.tokens import BadToken
from d1index.web.watched import Watched

ANONYMOUS_USERS = ("anonymous", "public")
MAX_SESSIONS = 16

# Clients read 32 KiB at a time, which is too often to verify a token's signature.
_SECONDS_BETWEEN_CHECKS = 1.0


class Accounts:
    """Accounts are the tokens, groups and administrators of `d1index serve`, and the file of SSH keys."""

    def __init__(self, state: AppState, settings: SftpSettings) -> None:
        self._state = state
        self._keys = Watched(settings.ssh_keys, read_subject_keys) if settings.ssh_keys else None

    def subject_of_key(self, key: bytes) -> str:
        subject = dict(self._keys.current()).get(key) if self._keys else None
        if subject is None:
            raise NotAuthorized("This SSH key is not tied to a subject.")
        return subject

    def subject_of_token(self, token: str) -> str:
        try:
            return self._state.keys.verify(token.strip()).subject
        except BadToken as error:
            raise NotAuthorized(str(error)) from None

    def caller(self, subject: str) -> Caller:
        subjects = self._state.directory.subjects_of(subject)
        return Caller(subject, subjects, is_admin=bool(subjects & self._state.administrators))


class Login(asyncssh.SSHServer):
    """A login is one connection. It allows no forwarding, since asyncssh refuses whatever is not allowed.

    asyncssh asks whether a key is known before the client has proved to own it. A client may offer someone
    else's public key, and then ask for `anonymous`. So an offer counts only if the login succeeds with it.
    """

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._offered: tuple[str, Callable[[], str]] | None = None
        self._prove: Callable[[], str] | None = None
        self._caller: Caller | None = None
        self._checked_at = 0.0
        self._is_anonymous = False
        self.sessions = 0

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._connection = conn
        self._address = str(conn.get_extra_info("peername", ("",))[0])

    def begin_auth(self, username: str) -> bool:
        """Say whether this user name needs a credential."""
        self._offered = None
        self._is_anonymous |= username in ANONYMOUS_USERS
        return not self._is_anonymous

    def password_auth_supported(self) -> bool:
        return True

    def public_key_auth_supported(self) -> bool:
        return True

    def validate_password(self, username: str, password: str) -> bool:
        try:
            self._offer(username, lambda: self._accounts.subject_of_token(password))
        except NotAuthorized as error:
            log(logging.WARNING, "sftp_token_refused", address=self._address, cause=error)
            return False
        return True

    def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        try:
            self._offer(username, lambda: self._accounts.subject_of_key(key.public_data))
        except NotAuthorized:
            # Clients try every key that they have, so this is not worth a line in the log.
            return False
        return True

    def auth_completed(self) -> None:
        username = self._connection.get_extra_info("username")
        if self._is_anonymous:
            self._caller, self._checked_at = Caller(), float("inf")
        elif self._offered and self._offered[0] == username:
            self._prove = self._offered[1]
        log(logging.INFO, "sftp_signed_in", address=self._address, subject=self.caller().subject)

    def caller(self) -> Caller:
        """Return the caller as of now. Raises `NotAuthorized` once the token expires or the key is removed.

        Such a caller does not become anonymous, or a client that syncs would take private files for deleted.
        """
        now = time.monotonic()
        if self._caller is None or now - self._checked_at >= _SECONDS_BETWEEN_CHECKS:
            if self._prove is None:
                raise NotAuthorized("Nobody has signed in.")
            self._caller, self._checked_at = self._accounts.caller(self._prove()), now
        return self._caller

    def _offer(self, username: str, prove: Callable[[], str]) -> None:
        self._offered = None
        prove()
        self._offered = username, prove
