"""This module reads the properties files of dataone-indexer and of Metacat.

dataone-indexer has one file, in the syntax of Apache Commons Configuration 1. Metacat on Tomcat has two, in
Java's plain syntax: `metacat.properties` holds the defaults, and `metacat-site.properties` holds only what
the site has changed. Naming either of the two gives both.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import SettingsError

DEFAULT_PATH = Path("/etc/dataone/dataone-indexer.properties")
METACAT_SITE_FILE = "metacat-site.properties"

# The built-in values that an operator's own lines may refer to.
_BUILT_IN = {"solr.base.uri": ["http://localhost:8983/solr/metacat-index"]}

# What a site file leaves unsaid, for when Metacat's own file is not on this host.
_METACAT_DEFAULTS = {
    "solr.baseURL": "http://localhost:8983/solr",
    "solr.coreName": "metacat-index",
    "solr.base.uri": "${solr.baseURL}/${solr.coreName}",
    "storage.hashstore.rootDirectory": "/var/metacat/hashstore",
    "application.datafilepath": "/var/metacat/data",
    "application.documentfilepath": "/var/metacat/documents",
    "index.data.root.directory": "${application.datafilepath}",
    "index.document.root.directory": "${application.documentfilepath}",
    "dataone.nodeToken.file": "/var/metacat/certs/token",
    "application.envSecretKeys": "index.rabbitmq.username=METACAT_RABBITMQ_USERNAME"
    ":index.rabbitmq.password=METACAT_RABBITMQ_PASSWORD",
}
_SITE_FOLDER_KEY = "application.sitePropertiesDir"

_REFERENCE = re.compile(r"\$\{([^}]*)\}")
_ESCAPE = re.compile(r"\\(.)")
# A private-use character stands for an escaped semicolon until the list has been split.
_LITERAL_SEMICOLON = "\uf8ff"
_MAX_NESTING = 20
_MAX_BYTES = 1 << 20


class Properties:
    """The values of a site's properties files, with `${key}` and `${env:NAME}` resolved as they are read.

    `path` is the file that was named, or None if there is none. `paths` has every file that was read.
    `webapp` is the folder of Metacat's web application, if the files are Metacat's and it is on this host.
    A file that cannot be read raises `SettingsError`.

        Properties(Path("/var/metacat/config/metacat-site.properties"), os.environ).get("solr.base.uri")
    """

    def __init__(self, path: Path | None, environ: Mapping[str, str]) -> None:
        self.path = path
        self.paths: list[Path] = []
        self.webapp: Path | None = None
        self.environ = environ
        self._values: dict[str, list[str]] = {}
        self._is_metacats = False
        if path:
            self._load(path)

    @classmethod
    def find(cls, named: str | None, environ: Mapping[str, str]) -> "Properties":
        """Read the file that was named, else the first readable of the usual two. Having none is fine."""
        if named:
            return cls(Path(named), environ)
        for candidate in (environ.get("DATAONE_INDEXER_CONFIG", "").strip(), str(DEFAULT_PATH)):
            if candidate and Path(candidate).is_file():
                return cls(Path(candidate), environ)
        return cls(None, environ)

    def get(self, key: str) -> str | None:
        """Return the key's value, or None if it is absent or blank.

        In dataone-indexer's file that is the first item of the list. Metacat takes the value whole, so
        that a password may hold a semicolon.
        """
        return next(iter(self._resolved(key)), None)

    def get_list(self, key: str) -> list[str]:
        """Return the key's items, which `;` separates. In dataone-indexer's file a repeated key adds more."""
        if self._is_metacats:
            return [item.strip() for item in (self.get(key) or "").split(";") if item.strip()]
        return self._resolved(key)

    def variable(self, name: str) -> str | None:
        """Return an environment variable, or None if it is unset or blank."""
        return self.environ.get(name, "").strip() or None

    def _load(self, path: Path) -> None:
        pairs = self._read(path)
        keys = {key for key, _ in pairs}
        # Metacat's files never include another. One that does was written for dataone-indexer's syntax.
        if "include" in keys:
            self._add_lists(path, pairs, depth=0)
        elif _SITE_FOLDER_KEY in keys and "solr.base.uri" in keys and path.name != METACAT_SITE_FILE:
            self._load_metacats(defaults=pairs, site=self._site_file_for(path, pairs))
            self.webapp = path.absolute().parent.parent if path.absolute().parent.name == "WEB-INF" else None
        elif path.name == METACAT_SITE_FILE or _names_solr_as_metacat_does(keys):
            self._load_metacats(defaults=self._defaults_for(pairs), site=pairs)
        else:
            self._add_lists(path, pairs, depth=0)

    def _site_file_for(self, path: Path, defaults: list[tuple[str, str]]) -> list[tuple[str, str]]:
        site_file = Path(_plain(defaults)[_SITE_FOLDER_KEY], METACAT_SITE_FILE)
        try:
            return self._read(site_file)
        except SettingsError as error:
            # Going on would silently give the shipped defaults, which name localhost.
            raise SettingsError(
                f"{path} holds only Metacat's defaults, and says that the site's own values are in "
                f"{site_file.parent}. {error}"
            ) from None

    def _defaults_for(self, site: list[tuple[str, str]]) -> list[tuple[str, str]]:
        values = _plain(site)
        if values.get("application.deployDir"):
            webapp = Path(values["application.deployDir"], values.get("application.context") or "metacat")
            try:
                (webapp / "WEB-INF" / "metacat.properties").stat()
            except (FileNotFoundError, NotADirectoryError):
                return list(_METACAT_DEFAULTS.items())
            except OSError:
                pass  # It may be there. Reading it gives the error that names the cause.
            self.webapp = webapp
            return self._read(webapp / "WEB-INF" / "metacat.properties")
        return list(_METACAT_DEFAULTS.items())

    def _load_metacats(self, defaults: list[tuple[str, str]], site: list[tuple[str, str]]) -> None:
        values = _plain(defaults) | _plain(site)
        # Metacat lets variables replace some secrets. The list reads `key=VARIABLE : key=VARIABLE`.
        for entry in values.get("application.envSecretKeys", "").split(":"):
            key, _, name = (part.strip() for part in entry.partition("="))
            if self.variable(name):
                values[key] = f"${{env:{name}}}"
        self._values = {key: [value] for key, value in values.items()}
        self._is_metacats = True

    def _add_lists(self, path: Path, pairs: list[tuple[str, str]], depth: int) -> None:
        if depth > _MAX_NESTING:
            raise SettingsError(f"{path} includes itself.")
        for key, value in pairs:
            items = [item.strip().replace(_LITERAL_SEMICOLON, ";") for item in value.split(";")]
            if key == "include":
                for item in filter(None, items):
                    included = path.parent / self._resolve(item, depth=0)
                    self._add_lists(included, self._read(included), depth + 1)
            else:
                self._values.setdefault(key, []).extend(items)

    def _read(self, path: Path) -> list[tuple[str, str]]:
        import javaproperties  # It takes 30 ms to import, and most commands have no file to read.

        try:
            text = _text_of(path)
            text = _ESCAPE.sub(lambda found: _LITERAL_SEMICOLON if found[1] == ";" else found[0], text)
            pairs: list[tuple[str, str]] = javaproperties.loads(text, object_pairs_hook=list)
        except (OSError, ValueError, UndecodableText) as error:
            raise SettingsError(f"The properties file {path} cannot be read: {error}") from None
        self.paths.append(path)
        return pairs

    def _resolved(self, key: str) -> list[str]:
        items = (self._resolve(raw, depth=0) for raw in self._values.get(key, ()))
        return [item for item in items if item]

    def _resolve(self, text: str, depth: int) -> str:
        def replace(reference: re.Match[str]) -> str:
            name = reference[1]
            if name.startswith("env:"):
                return self.environ.get(name[4:], reference[0])
            if depth > _MAX_NESTING:
                raise SettingsError(f"In {self.path}, the value of {name} refers to itself.")
            values = self._values.get(name) or _BUILT_IN.get(name)
            return self._resolve(values[0], depth + 1) if values else reference[0]

        resolved = _REFERENCE.sub(replace, text)
        if len(resolved) > _MAX_BYTES:
            raise SettingsError(f"In {self.path}, references make a value of over {_MAX_BYTES:,} characters.")
        return resolved


def _names_solr_as_metacat_does(keys: set[str]) -> bool:
    """Recognise a copy of the site file under another name."""
    return bool(keys & {"solr.baseURL", "solr.coreName"}) and not keys & {"solr.base.uri", "solr.index.uri"}


def _plain(pairs: list[tuple[str, str]]) -> dict[str, str]:
    """Return the values as Java's own reader gives them: whole, and the last of a repeated key."""
    return {key: value.strip().replace(_LITERAL_SEMICOLON, ";") for key, value in pairs}


def _text_of(path: Path) -> str:
    """Return the file's text. Java reads ISO-8859-1, but an editor may have saved it as UTF-8 or UTF-16."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"it is larger than {_MAX_BYTES:,} bytes")
    try:
        text = decode_text(content)
    except UndecodableText:
        text = decode_text(content, "latin-1")
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text
