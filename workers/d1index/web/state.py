"""An `AppState` holds what all the requests to one server share."""

from collections.abc import Callable
from typing import Any, TypeVar

from d1index.model.access import AUTHENTICATED, PUBLIC
from d1index.model.errors import SettingsError
from d1index.model.subjects import canonical_subject
from d1index.repository import Repository
from d1index.settings.config import Config
from d1index.web.directory import Directory
from d1index.web.settings import AuthenticationSettings, ServeSettings
from d1index.web.tokens import TrustedKeys

Shared = TypeVar("Shared")


class AppState:
    """One server's repository and settings. Any other group of settings can be loaded from `config`."""

    def __init__(self, repository: Repository, config: Config) -> None:
        self.repository = repository
        self.config = config
        self.settings = config.load(ServeSettings)
        authentication = config.load(AuthenticationSettings)
        self.keys = TrustedKeys(authentication.token_keys)
        self.directory = Directory(authentication.groups_file)
        self.administrators = frozenset(map(canonical_subject, authentication.administrators))
        if everyone := self.administrators & {PUBLIC, AUTHENTICATED}:
            raise SettingsError(
                f"--administrators names {min(everyone)}, which anyone can be. Name subjects."
            )
        self._shared: dict[Callable[[AppState], Any], Any] = {}

    def shared(self, make: Callable[["AppState"], Shared]) -> Shared:
        """Return this server's one `make(site)`, such as a cache or a client, made on first use.

        If two requests race, one result is thrown away, so `make` must start nothing.
        """
        found: Shared = (
            self._shared[make] if make in self._shared else self._shared.setdefault(make, make(self))
        )
        return found
