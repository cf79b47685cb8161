"""The credentials that sign presigned URLs. A URL stops working when its credentials expire."""

import os
import threading
import time
from bisect import bisect_left
from typing import Any

from botocore import exceptions

from hashstore.s3.bucket import Server, new_session

_SECONDS_BETWEEN_RENEWALS = 300


class SigningCredentials:
    """The credentials for each server in this process, apart from those that its own requests use."""

    def __init__(self) -> None:
        self._forget()
        os.register_at_fork(after_in_child=self._forget)

    def frozen(self, server: Server) -> Any:
        """Return the keys to sign with now."""
        with self._mutex:
            return self._current(server).get_frozen_credentials()

    def lifetime(self, server: Server, wanted: int) -> int:
        """Return for how many of `wanted` seconds a URL that is signed now will work.

        boto3 keeps a role's credentials until they have 15 minutes left. So if they would end too soon,
        this asks for new ones, which an assumed role gives at once and a machine's role does not.
        """
        with self._mutex:
            left = _seconds_left(self._current(server), wanted)
            if left < wanted and time.monotonic() - self._fetched_at[server] > _SECONDS_BETWEEN_RENEWALS:
                left = _seconds_left(self._fetch(server), wanted)
            return left

    def _forget(self) -> None:
        self._mutex = threading.Lock()
        self._credentials: dict[Server, Any] = {}
        self._fetched_at: dict[Server, float] = {}

    def _current(self, server: Server) -> Any:
        return self._credentials.get(server) or self._fetch(server)

    def _fetch(self, server: Server) -> Any:
        found = new_session(server).get_credentials()
        if not found:
            raise exceptions.NoCredentialsError
        self._credentials[server], self._fetched_at[server] = found, time.monotonic()
        return found


def _seconds_left(credentials: Any, most: int) -> int:
    credentials.get_frozen_credentials()  # This renews them if they are about to expire.
    if not hasattr(credentials, "refresh_needed"):
        return most
    # botocore does not publish the time of expiry, but says whether it is within so many seconds.
    return bisect_left(range(1, most + 1), True, key=credentials.refresh_needed)


SIGNING_CREDENTIALS = SigningCredentials()
