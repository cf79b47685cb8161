"""This module has the kinds of failure that callers tell apart."""


class D1IndexError(Exception):
    """This is the base of our errors. Its message tells the user the thing, the cause and the way out.

    Example:
        try:
            tasks.submit("doi:10.5063/EX1")
        except Unavailable:
            try_again_later()
        except D1IndexError as error:
            sys.exit(str(error))
    """


class SettingsError(D1IndexError):
    """An argument or a setting is wrong. Trying again will not help; commands exit with status 2."""


class Unavailable(D1IndexError):
    """Solr, the broker or the store cannot be used just now. No task is to blame."""


class NotThere(Unavailable):
    """A service answers, but lacks what the settings name. Unless it is just starting, they are wrong."""


class StoreMismatch(Unavailable):
    """The store lacks most of what the index holds, so it is probably the wrong store, or an empty one."""
