"""This module has the settings that name a store, and the file that names several."""

import os
import re
from dataclasses import dataclass, fields, replace
from pathlib import Path

import yaml

from d1index.model.errors import SettingsError
from d1index.settings.config import Config, boolean, one_of, setting, whole_number
from d1index.settings.groups import url_of
from d1index.settings.properties import Properties
from hashstore.interface.files import store_algorithm

MAIN = "main"
"""The label of the store that `--store` names."""

_LABEL = re.compile(r"[a-z][a-z0-9-]{0,31}")
_LARGEST_FILE = 2**20
_DEEPEST = 8


def is_s3(place: str | None) -> bool:
    return (place or "").lower().startswith("s3://")


def _place(text: str) -> str:
    if re.match(r"\w+://|s3:", text, re.IGNORECASE) and not is_s3(text):
        raise ValueError("expected a folder, or s3://BUCKET/PREFIX")
    return text


def _bucket(text: str) -> str:
    if not is_s3(text):
        raise ValueError("expected s3://BUCKET/PREFIX")
    return text


def _endpoint(text: str) -> str:
    if re.search(r"[@?#\s]", url_of("https", "http")(text)):
        raise ValueError("expected only the server's address. Its keys are settings of their own")
    return text.rstrip("/")


def _endpoint_of_aws_tools(properties: Properties) -> str | None:
    return properties.variable("AWS_ENDPOINT_URL_S3") or properties.variable("AWS_ENDPOINT_URL") or None


@dataclass(frozen=True)
class StoreSettings:
    """The store."""

    store: str | None = setting(
        None,
        "The HashStore: a folder, or s3://BUCKET/PREFIX",
        parse=_place,
        inherited="storage.hashstore.rootDirectory",
    )
    stores_file: Path | None = setting(None, "A YAML file that names further stores", parse=Path)
    store_depth: int | None = setting(
        None,
        "If set, must agree with hashstore.yaml",
        parse=whole_number(0, 128),
        inherited="storage.hashstore.directory.depth",
    )
    store_width: int | None = setting(
        None,
        "If set, must agree with hashstore.yaml",
        parse=whole_number(0, 128),
        inherited="storage.hashstore.directory.width",
    )
    store_algorithm: str | None = setting(
        None,
        "If set, must agree with hashstore.yaml",
        parse=store_algorithm,
        inherited="storage.hashstore.fileNameAlgorithm",
    )
    store_namespace: str | None = setting(
        None, "If set, must agree with hashstore.yaml", inherited="storage.hashstore.defaultNamespace"
    )
    s3_endpoint: str | None = setting(
        None, "The S3 server's URL; else AWS_ENDPOINT_URL", parse=_endpoint, inherited=_endpoint_of_aws_tools
    )
    s3_region: str | None = setting(None, "Its region; else AWS_DEFAULT_REGION, or us-east-1")
    s3_access_key: str | None = setting(None, "The key's id; else the credentials that AWS's tools find")
    s3_secret_key: str | None = setting(None, "That key's secret", secret=True)
    s3_profile: str | None = setting(None, "A profile in AWS's credentials file, in place of a key")
    s3_ca_file: Path | None = setting(None, "Certificates to trust, in place of the usual ones", parse=Path)
    s3_addressing: str = setting(
        "path", "path, or virtual for the bucket in the host's name", parse=one_of("path", "virtual")
    )
    s3_lease: int = setting(
        30, "Seconds after which a dead writer's locks come free", parse=whole_number(5, 3600)
    )
    s3_public_endpoint: str | None = setting(
        None, "The server's URL in presigned URLs, if clients reach it by another", parse=_endpoint
    )
    s3_uploads: str | None = setting(
        None, "Another s3://BUCKET/PREFIX on that server, where direct uploads wait", parse=_bucket
    )
    s3_redirect_downloads: bool = setting(
        False, "true to answer a download with a redirect to a presigned URL", parse=boolean
    )


def labelled(settings: StoreSettings) -> tuple[dict[str, StoreSettings], str]:
    """Return each store's settings by label, the main one first; and the label of the default store."""
    stores = {MAIN: replace(settings, stores_file=None)}
    if not settings.stores_file:
        return stores, MAIN
    path = settings.stores_file.expanduser()
    try:
        document = _mapping(_compose(path), "the file", ("version", "default", "stores"))
        if "version" in document and (version := _text(document["version"], "version")) != "1":
            raise ValueError(f"it has version {version}, and this d1index reads 1")
        if "stores" not in document:
            raise ValueError("it has no `stores:`")
        for label, node in _mapping(document["stores"], "stores").items():
            if label == MAIN or not _LABEL.fullmatch(label):
                rule = "up to 32 small letters, digits and hyphens, starting with a letter"
                raise ValueError(f"{label[:50]!r} cannot be a label: use {rule}. {MAIN!r} is --store")
            stores[label] = _one_store(label, node, path.parent)
        default = _text(document["default"], "default") if "default" in document else MAIN
        if default not in stores:
            raise ValueError(f"the default, {default[:50]!r}, is not one of {', '.join(stores)}")
        _require_distinct(stores)
    except ValueError as error:
        raise SettingsError(f"{path} cannot be used: {error}. See docs/how-to/several-stores.md.") from None
    return stores, default


def _compose(path: Path) -> yaml.Node | None:
    """Return the file's nodes, in which every value is still the text that was typed."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise ValueError(f"it is larger than {_LARGEST_FILE:,} bytes")
        depth = 0
        for event in yaml.parse(content, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise ValueError("it is nested too deeply")
        node: yaml.Node | None = yaml.compose(content, yaml.BaseLoader)
    except OSError as error:
        raise ValueError(error.strerror) from None
    except yaml.MarkedYAMLError as error:
        # The library's own message quotes the line, which may hold a secret.
        raise ValueError(
            f"line {error.problem_mark.line + 1 if error.problem_mark else 1} is not YAML"
        ) from None
    except yaml.YAMLError:
        raise ValueError("it is not text in UTF-8, or in UTF-16 with a byte-order mark") from None
    return node


def _mapping(node: yaml.Node | None, what: str, known: tuple[str, ...] = ()) -> dict[str, yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        raise ValueError(f"{what} must hold lines such as `name: value`")
    values: dict[str, yaml.Node] = {}
    for key, value in node.value:
        name, line = _text(key, "a name"), key.start_mark.line + 1
        if name in values:
            raise ValueError(f"the name on line {line} occurs twice in {what}")
        if known and name not in known:
            raise ValueError(f"the name on line {line} is not one of {', '.join(known)}")
        values[name] = value
    return values


def _text(node: yaml.Node, what: str) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise ValueError(f"{what}, on line {node.start_mark.line + 1}, must be one value")
    return str(node.value).strip()


def _one_store(label: str, node: yaml.Node, folder: Path) -> StoreSettings:
    known = tuple(field.name for field in fields(StoreSettings) if field.name != "stores_file")
    values = {name: _text(value, name) for name, value in _mapping(node, label, known).items()}
    if not values.get("store"):
        raise ValueError(f"{label} has no `store:`")
    try:
        found = Config({name: text for name, text in values.items() if text}, {}).load(StoreSettings)
    except SettingsError as error:
        raise ValueError(f"in {label}, {str(error).rstrip('.')}") from None
    if found.s3_ca_file:
        found = replace(found, s3_ca_file=folder / found.s3_ca_file.expanduser())
    return (
        found
        if is_s3(found.store)
        else replace(found, store=str(folder / Path(values["store"]).expanduser()))
    )


def _require_distinct(stores: dict[str, StoreSettings]) -> None:
    seen: dict[object, str] = {}
    for label, settings in stores.items():
        place = settings.store or ""
        if is_s3(place):
            identity: object = settings.s3_endpoint, *filter(None, place.split("/")[1:])
        else:
            identity = os.path.realpath(os.path.expanduser(place))
        if (first := seen.setdefault(identity, label)) != label:
            raise ValueError(f"{first} and {label} are the same store")
