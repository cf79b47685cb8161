"""This module reads an operator's YAML file of XPath rules as a plug-in."""

from collections.abc import Callable
from typing import Any

import yaml
from lxml import etree

from d1index.extract.paths import BLANKS, Element, deep_texts
from d1index.extract.plugins import MetadataDocument, Plugin, check_plugin
from d1index.extract.standards import STANDARDS
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import SettingsError

_KEYS = ("version", "format_ids", "extends", "namespaces", "fields")
_MODES: dict[str, Callable[[list[str]], Any]] = {
    "first": lambda texts: texts[:1],
    "all": lambda texts: texts,
    "unique": lambda texts: list(dict.fromkeys(texts)),
    "joined": " ".join,
}


class _Loader(yaml.BaseLoader):
    """A YAML loader that keeps scalars such as `no` and `1.10` as written, and refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise ValueError(
                        f"{key.value} is given twice, the second time on line {key.start_mark.line + 1}"
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def load_rule_file(content: bytes, path: str) -> Plugin:
    """Return the plug-in that a file's bytes define. Raises `SettingsError`, which names it by `path`."""
    origin = f"The rule file {path}"
    try:
        return check_plugin(_plugin(yaml.load(decode_text(content), _Loader)), origin)
    except RecursionError:
        raise SettingsError(f"{origin} is nested too deeply.") from None
    except (yaml.YAMLError, UndecodableText, ValueError) as error:
        raise SettingsError(f"{origin} is wrong: {error}. See docs/reference/standards.md.") from None


def _plugin(document: Any) -> Plugin:
    if not isinstance(document, dict):
        raise ValueError(f"expected a mapping with the keys {', '.join(_KEYS)}")
    if unknown := [key for key in document if key not in _KEYS]:
        raise ValueError(f"the key {unknown[0]} is not one of {', '.join(_KEYS)}")
    if document.get("version", "1") != "1":
        raise ValueError("this d1index reads only version 1")
    format_ids = _strings(document, "format_ids")
    for name in _strings(document, "extends"):
        format_ids += _format_ids_of(name)
    if not format_ids:
        raise ValueError("it needs format_ids, or extends with the name of a standard")
    namespaces, fields = document.get("namespaces") or {}, document.get("fields")
    if not isinstance(namespaces, dict) or not all(
        key and isinstance(uri, str) for key, uri in namespaces.items()
    ):
        raise ValueError("namespaces must map prefixes to URIs")
    if not isinstance(fields, dict) or not fields:
        raise ValueError("fields must map Solr fields to rules")
    return Plugin(
        format_ids=format_ids, fields={name: _rule(name, rule, namespaces) for name, rule in fields.items()}
    )


def _strings(document: dict[str, Any], key: str) -> list[str]:
    given = document.get(key, [])
    items = given if isinstance(given, list) else [given]
    if not all(item and isinstance(item, str) for item in items):
        raise ValueError(f"{key} must be a string or a list of strings")
    return list(items)


def _format_ids_of(name: str) -> list[str]:
    in_xml = [standard for standard in STANDARDS if standard.root]
    named = [each for each in in_xml if name.lower() in (each.name.lower(), each.family.lower())]
    if not named:
        choices = dict.fromkeys(filter(None, (text for each in in_xml for text in (each.family, each.name))))
        raise ValueError(f"extends names {name}, which is not one of {', '.join(choices)}")
    return [format_id for standard in named for format_id in standard.format_ids]


def _rule(name: str, rule: Any, namespaces: dict[str, str]) -> Callable[[MetadataDocument], Any]:
    mode, path = next(iter(rule.items())) if isinstance(rule, dict) and len(rule) == 1 else ("all", rule)
    if mode not in _MODES or not isinstance(path, str):
        raise ValueError(f"{name} needs an XPath, alone or under one of {', '.join(_MODES)}")
    try:
        select = etree.XPath(path, namespaces=namespaces, smart_strings=False)
        # An unknown prefix or function shows only when the path is used.
        select(etree.Element("trial"))
    except (etree.XPathError, TypeError) as error:
        raise ValueError(f"the XPath of {name}, {path}, cannot be used: {error}") from None

    def read(document: MetadataDocument) -> Any:
        result = select(document.xml)
        if not isinstance(result, list):
            return int(result) if isinstance(result, float) and result.is_integer() else result
        texts = [" ".join(deep_texts([item])) if isinstance(item, Element) else str(item) for item in result]
        return _MODES[mode]([text for found in texts if (text := found.strip(BLANKS))])

    return read
