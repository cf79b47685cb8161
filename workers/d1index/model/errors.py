"""The kinds of failure that callers tell apart."""


class D1IndexError(Exception):
    """A failure whose message is written for the user: the thing, the cause and the way out."""


class SettingsError(D1IndexError):
    """Wrong use or wrong settings. Trying again will not help; commands exit with status 2."""


class Unavailable(D1IndexError):
    """Solr, the broker or the store cannot be used just now. No task is to blame."""


class NotThere(Unavailable):
    """A service answers, but lacks what the settings name. Unless it is just starting, they are wrong."""


class StoreMismatch(Unavailable):
    """The store lacks most of what the index holds, so it is probably the wrong store, or an empty one."""
