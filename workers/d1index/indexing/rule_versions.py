"""This module derives the versions of the indexing rules from their code, so that nobody has to raise one.

A version goes into every fingerprint. So after a release that changes a rule, `reindex` and `audit` see the
documents as outdated. Comments, docstrings and blank lines do not count. The text is used and not the
bytecode, so that workers on different versions of Python agree.
"""

import re
from collections.abc import Iterable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parents[1]

# The modules that give each kind of value. Whatever they import from `model` or `extract` counts as well,
# except that the system metadata fields, which every data file has, do not depend on the rest of `extract`.
_SYSTEM = (
    "extract/system.py",
    "model/sysmeta_xml.py",
    "indexing/document.py",
    "indexing/snapshot.py",
    "indexing/place_access.py",
)
_CLAIMS = ("extract/resource_map.py",)

_IMPORT = re.compile(r"(?:from|import) d1index\.((?:model|extract)[\w.]*)(?: import (\([^)]*|.*))?")
# Parsing would take a tenth of a second at every start. Strings are matched so that a # inside one is kept.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"""'
    r"|\'\'\'.*?\'\'\'"
    r'|"(?:[^"\\\n]++|\\.)*+"'
    r"|'(?:[^'\\\n]++|\\.)*+'"
    r"|#[^\n]*",
    re.DOTALL,
)


class RuleVersions(NamedTuple):
    """The versions of the rules for system metadata fields, for fields from content, and for maps' claims."""

    system: str = ""
    content: str = ""
    claims: str = ""


def rule_versions(settings_version: str, package: Path = PACKAGE) -> RuleVersions:
    """Return the versions. `settings_version` stands for the formats, ontologies and added rules."""
    system, content, claims = _code_digests(package)
    return RuleVersions(f"{settings_version}.{system}", content, claims)


def without_commentary(code: str) -> str:
    """Return Python code without its comments, docstrings and blank lines."""
    kept = []
    position = 0
    last_character = ":"
    for found in _STRING_OR_COMMENT.finditer(code):
        before, text = code[position : found.start()], found[0]
        position = found.end()
        kept.append(before)
        last_character = before.rstrip()[-1:] or last_character
        starts_a_line = found.start() == 0 or before.rstrip(" ").endswith("\n")
        # After one of these characters, a string on a line of its own is a value.
        is_docstring = text.startswith('"""') and starts_a_line and last_character not in "([{,=+%\\"
        if not (is_docstring or text.startswith("#")):
            # Blank lines and trailing spaces inside a string must survive the last step.
            kept.append(text.replace("\n", "\\n"))
            last_character = text[-1]
    lines = "".join([*kept, code[position:]]).split("\n")
    return "\n".join(filter(None, map(str.rstrip, lines)))


@cache
def _code_digests(package: Path) -> tuple[str, str, str]:
    texts: dict[Path, str] = {}

    def digest(files: Iterable[Path], follow: tuple[str, ...]) -> str:
        waiting, seen = list(files), set()
        while waiting:
            path = waiting.pop()
            if path not in seen:
                seen.add(path)
                if path not in texts:
                    text = path.read_text("utf-8")
                    texts[path] = without_commentary(text) if path.suffix == ".py" else text
                waiting += _imported(package, texts[path], follow)
        return sha256("\0".join(sorted(texts[path] for path in seen)).encode()).hexdigest()[:12]

    extract = [path for path in (package / "extract").rglob("[!.]*") if _is_shipped(path)]
    return (
        digest([package / name for name in _SYSTEM], follow=("model",)),
        digest(extract, follow=("model",)),
        digest([package / name for name in _CLAIMS], follow=("model", "extract")),
    )


def _is_shipped(path: Path) -> bool:
    """Say whether this is a rule's file, and not bytecode or an editor's backup."""
    return path.suffix in (".py", ".xml", ".json", ".jsonld", ".tsv", ".txt", ".yaml")


def _imported(package: Path, code: str, follow: tuple[str, ...]) -> list[Path]:
    """Return the files of the modules that the code imports from these packages."""
    modules = []
    for module, names in _IMPORT.findall(code):
        if module.startswith(follow):
            folder = package.joinpath(*module.split("."))
            modules.append(folder.with_suffix(".py"))
            if folder.is_dir():
                modules += [folder / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
    return [path for path in modules if path.is_file()]
