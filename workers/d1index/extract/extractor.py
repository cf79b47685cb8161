"""This module turns an object's bytes into its science fields, by the standard that its format names."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from d1index.extract.closure import Closure, load_closure
from d1index.extract.json_text import UnreadableJson
from d1index.extract.plugins import MetadataDocument, Plugin, apply_plugins, installed_plugins
from d1index.extract.prose import split_lone_keyword, tidy_prose
from d1index.extract.reading import Lookups, Reading
from d1index.extract.schema import fit_to_solr
from d1index.extract.service_types import SHIPPED_SERVICE_TYPES, ServiceTypes
from d1index.extract.standard import Standard
from d1index.extract.standards import STANDARDS
from d1index.extract.standards.annotator import annotation_claims
from d1index.model.claims import Claims
from d1index.model.errors import SettingsError
from d1index.model.fields import Extraction, excerpt
from d1index.model.formats import MAP_FORMAT_IDS, Format, FormatCatalog, load_formats
from d1index.model.xml import MAX_DOCUMENT_BYTES, TOO_LARGE, UnreadableXml
from d1index.settings.config import setting
from d1index.settings.properties import Properties

NO_CLOSURE = (
    "There is no ontology closure, so annotations are indexed unexpanded. "
    "Build one with `d1index ontologies`, and name it with --ontologies."
)


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w.:\[\]-]{1,260}", text):
        raise ValueError("expected a host name such as cn.dataone.org, without https:// or a path")
    return text


def _paths(text: str) -> tuple[Path, ...]:
    return tuple(Path(item.strip()) for item in text.split(",") if item.strip())


def _format_ids(text: str) -> tuple[str, ...]:
    return tuple(item.strip() for item in re.split("[,;]", text) if item.strip())


def _inherited_map_formats(properties: Properties) -> str | None:
    return ",".join(properties.get_list("index.resourcemap.namespace")) or None


@dataclass(frozen=True)
class ExtractSettings:
    """Extraction."""

    resolve_host: str = setting(
        "cn.dataone.org", "The host in resolve URLs", parse=_host, inherited="cn.router.hostname"
    )
    formats_file: Path | None = setting(None, "A list of object formats, in place of ours", parse=Path)
    service_types_file: Path | None = setting(None, "A list of service types, in place of ours", parse=Path)
    ontologies: Path | None = setting(None, "The closure file that `d1index ontologies` built", parse=Path)
    rules: tuple[Path, ...] = setting(
        (), "YAML files of extra rules, or folders of them, separated by commas", parse=_paths
    )
    map_formats: tuple[str, ...] = setting(
        MAP_FORMAT_IDS,
        "The format ids of resource maps, separated by commas",
        parse=_format_ids,
        inherited=_inherited_map_formats,
    )


def _read(path: Path, what: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise SettingsError(f"The {what} {path} cannot be read: {error.strerror}.") from None


def _rule_files(paths: tuple[Path, ...]) -> list[tuple[str, Plugin]]:
    """Return each file's digest and rules. A folder stands for its YAML files, in name order."""
    if not paths:
        return []
    from d1index.extract.rule_files import load_rule_file  # Importing YAML would slow every start.

    found = []
    for given in paths:
        files = sorted([*given.glob("[!.]*.yaml"), *given.glob("[!.]*.yml")]) if given.is_dir() else [given]
        for path in files:
            content = _read(path, "rule file")
            found.append((hashlib.sha256(content).hexdigest(), load_rule_file(content, str(path))))
    return found


class Extractor:
    """An extractor applies the metadata standards, ours and the operator's. One serves any number of threads.

    Making one reads the files that `settings` names, and raises `SettingsError` if one is wrong. For example:

        Extractor().extract("pid.1", "FGDC-STD-001-1998", content).fields["title"]
    """

    def __init__(self, settings: ExtractSettings | None = None) -> None:
        self.settings = settings = settings or ExtractSettings()
        types_path = settings.service_types_file or SHIPPED_SERVICE_TYPES
        types = _read(types_path, "list of service types")
        closure = _read(settings.ontologies, "ontology closure") if settings.ontologies else b""
        self._lookups = Lookups(
            settings.resolve_host,
            load_closure(closure, str(settings.ontologies)) if settings.ontologies else Closure(),
            ServiceTypes(types, str(types_path)),
        )
        self.expands_annotations = len(self._lookups.closure) > 0
        self._standards = {format_id: each for each in STANDARDS for format_id in each.format_ids}
        added = [*installed_plugins(), *_rule_files(settings.rules)]
        self._plugins: dict[str, list[Plugin]] = {}
        for _, plugin in added:
            for format_id in dict.fromkeys(plugin.format_ids):
                self._plugins.setdefault(format_id, []).append(plugin)
        # Without a format type, the documents of an added standard would be in no catalogue.
        unlisted = {format_id: Format(format_id, "METADATA", "", "") for format_id in self._plugins}
        self.formats = FormatCatalog(unlisted | load_formats(settings.formats_file), settings.map_formats)
        # Contents count, not file names: workers with the same rules agree wherever those are mounted.
        inputs = (
            settings.resolve_host,
            sorted(settings.map_formats),
            sorted((each.id, each.type) for each in self.formats.values()),
            [hashlib.sha256(content).hexdigest() for content in (types, closure)],
            [(version, list(plugin.format_ids), list(plugin.fields)) for version, plugin in added],
        )
        self.version = hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]

    def handles(self, format_id: str | None) -> bool:
        """Return whether objects of this format give fields, so that their bytes are worth reading."""
        return format_id in self._standards or format_id in self._plugins

    def field_names(self) -> set[str]:
        """Return every field that some standard may write."""
        ours = {name for standard in STANDARDS for name in standard.field_names()}
        return ours.union(*(plugin.fields for plugins in self._plugins.values() for plugin in plugins))

    def extract(self, pid: str, format_id: str, content: bytes) -> Extraction:
        """Return the object's science fields. Bad content gives problems, never an exception."""
        if len(content) > MAX_DOCUMENT_BYTES:
            return Extraction(problems=[f"content: {TOO_LARGE}"])
        reading = Reading(pid, self._lookups)
        try:
            if standard := self._standards.get(format_id):
                standard = _apply(standard, content, reading)
            plugins = self._plugins.get(format_id, [])
            if plugins:
                document = MetadataDocument(pid, format_id, content)
                apply_plugins(plugins, document, reading, is_new_standard=not standard)
            if "title" not in reading.fields:
                _report_no_title(standard, plugins, reading)
        except (UnreadableXml, UnreadableJson) as error:
            reading.report(str(error), "content")
        fit_to_solr(reading)
        return Extraction(reading.fields, reading.problems())

    def annotation_claims(self, pid: str, content: bytes) -> Claims:
        """Return what an Annotator JSON object says about its target."""
        return annotation_claims(pid, content, self._lookups.closure)


def _apply(named: Standard, content: bytes, reading: Reading) -> Standard:
    """Fill the reading's fields from the content, and return the version of the standard that it is in."""
    guesses: list[str] = []
    reading.root = named.parse(content, guesses)
    for guess in guesses:
        reading.report(guess, "content")
    standard = _version_for(named, reading)
    standard.apply(reading)
    tidy_prose(reading.fields)
    if standard.root:
        split_lone_keyword(reading.fields)
    return standard


def _report_no_title(standard: Standard | None, plugins: list[Plugin], reading: Reading) -> None:
    """Report the lack of a title, if the rules look for one. A wrong format id is the likeliest cause."""
    if standard and standard.root and not standard.has_root(reading.root.tag):
        reading.report(
            f"it does not look like {standard.name}: its root element is {excerpt(reading.root.tag)}, and "
            "no title was found. Check its format id",
            "content",
        )
    elif standard.needs_title if standard else any("title" in plugin.fields for plugin in plugins):
        reading.report("no title was found, so search results cannot name this record", "title")


def _version_for(named: Standard, reading: Reading) -> Standard:
    """Return the version of the standard that the document is in, whichever its format id names."""
    if not named.family or named.has_root(reading.root.tag):
        return named
    versions = (each for each in STANDARDS if each.family == named.family)
    return next((each for each in versions if each.has_root(reading.root.tag)), named)
