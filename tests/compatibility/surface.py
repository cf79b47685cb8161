"""Lists what a checkout offers to programs, one promise on each line.

At a release, record it with `python -m tests.compatibility.surface > tests/compatibility/offered/COMMIT.txt`.
"""

import argparse
import contextlib
import dataclasses
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import yaml

import d1index
import hashstore
from d1index.cli.main import COMMANDS, parser_of
from d1index.web.app import ROUTES

ROOT = Path(hashstore.__file__).parents[1]


def offered():
    parts = (_commands, _variables, _routes, _chart_values, _compose_variables, _python_names, _strings)
    return {line for part in parts for line in part()}


def _commands():
    for command in COMMANDS:
        yield from _flags(command, parser_of(command))


def _flags(words, parser):
    yield f"command {words}"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from _flags(f"{words} {name}", below)
            continue
        for name in action.option_strings or ["ARGUMENT"]:
            yield f"flag {words} {name}{' VALUE' if action.option_strings and action.nargs != 0 else ''}"
            yield from (f"choice {words} {name} {choice}" for choice in action.choices or ())


def _modules():
    for package in (d1index, hashstore):
        yield package
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            # Mounts need FUSE's library even to be imported.
            with contextlib.suppress(OSError):
                if not found.name.endswith("__main__"):
                    yield import_module(found.name)


def _variables():
    for module in _modules():
        for group in vars(module).values():
            if isinstance(group, type) and dataclasses.is_dataclass(group):
                for field in dataclasses.fields(group):
                    if "setting" in field.metadata:
                        yield f"variable D1INDEX_{field.name.upper()}"


def _routes():
    for route in ROUTES:
        path = re.sub(r"\{\w+(:\w+)?\}", r"{\1}", route.path)
        yield from (f"route {method} {path}" for method in route.methods.split())


def _chart_values():
    def paths(schema, prefix):
        for name, below in schema.get("properties", {}).items():
            yield f"chart {prefix}{name}"
            yield from paths(below, f"{prefix}{name}.")

    return paths(yaml.safe_load((ROOT / "k8s" / "values.schema.json").read_text()), "")


def _compose_variables():
    compose = (ROOT / "docker-compose.yml").read_text()
    yield from (f"compose variable {name}" for name in re.findall(r"(?<!\$)\$\{(\w+)", compose))
    yield from (f"compose service {name}" for name in yaml.safe_load(compose)["services"])


def _python_names():
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    in_code_font = set(re.findall(r"\w+", " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", manual))))
    for module in _modules():
        for name in getattr(module, "__all__", ()):
            yield f"name {module.__name__}.{name}"
            if module is d1index or module.__name__.startswith("hashstore"):
                yield from _members(f"{module.__name__}.{name}", getattr(module, name), in_code_font)


def _members(path, value, documented):
    """Yield the parameters of a public function or class, and of the members that the manual names."""
    if path != "d1index.Repository":  # It is made by `Repository.open`.
        yield from _parameters(path, value)
    if isinstance(value, type):
        ours = [base for base in value.__mro__ if base.__module__.startswith(("d1index", "hashstore"))]
        for name in {name for base in ours for name in vars(base)} & documented:
            if not name.startswith("_"):
                yield f"name {path}.{name}"
                yield from _parameters(f"{path}.{name}", getattr(value, name))


def _parameters(path, value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return
    for position, parameter in enumerate(parameters):
        if parameter.name != "self" and parameter.kind is not parameter.VAR_KEYWORD:
            yield f"parameter {path} {parameter.name}"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"parameter {path} {parameter.name} at {position}"
            if parameter.default is not parameter.empty:
                yield f"parameter {path} {parameter.name} is optional"


def _strings():
    """Yield the names of log events, and of the metrics that the alerts and the dashboard use."""
    source = " ".join(path.read_text("utf-8") for path in Path(d1index.__file__).parent.rglob("*.py"))
    level = r"logging\.(?:DEBUG|INFO|WARNING|ERROR)"
    for name in re.findall(rf'(?:{level},|log\(\s*level,|\)\.(?:error|exception)\()\s*"([a-z_]+)"', source):
        yield f"log event {name}"
    monitoring = " ".join(path.read_text() for path in (ROOT / "deploy" / "monitoring").iterdir())
    yield from (f"metric {name}" for name in re.findall(r"\bd1index_\w+", monitoring))


if __name__ == "__main__":
    print("\n".join(sorted(offered())))
