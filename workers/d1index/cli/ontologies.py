"""`d1index ontologies` builds the closure that expands semantic annotations."""

import argparse
import os
from pathlib import Path

from d1index.cli.output import print_json, printable
from d1index.extract.closure import dump_closure
from d1index.extract.reasoning import SUFFIXES, expansions_of, read_ontology
from d1index.model.errors import SettingsError
from d1index.settings.config import Config

EXAMPLE = """
d1index ontologies ontologies/ --output closure.json.gz
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="An ontology in RDF/XML or Turtle, gzipped or not, or a folder of them",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="The closure to write"
    )
    parser.add_argument("--json", action="store_true", help="Report as JSON")


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise SettingsError(f"{path} does not exist.")
    if not path.is_dir():
        return [path]
    found = [
        file
        for file in sorted(path.rglob("*"))
        if file.name.lower().removesuffix(".gz").endswith(SUFFIXES)
        and file.is_file()
        # Hidden files are an editor's or Kubernetes's copies, and a catalog is Protégé's list of imports.
        and not any(part.startswith((".", "catalog-v0")) for part in file.relative_to(path).parts)
    ]
    if not found:
        raise SettingsError(f"{path} holds no ontology: no file's name ends in {', '.join(SUFFIXES)}.")
    return found


def _replace(path: Path, content: bytes) -> None:
    """A worker that starts meanwhile sees the old file or the new, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise SettingsError(f"The closure cannot be written to {path}: {error.strerror}.") from None


def run(arguments: argparse.Namespace, config: Config) -> int:
    output: Path = arguments.output
    files = list(dict.fromkeys(file for path in arguments.paths for file in _files(path)))
    if not output.name or output.resolve() in {file.resolve() for file in files}:
        raise SettingsError(f"--output {output} must name a file other than the ontologies.")
    statements = [statement for file in files for statement in read_ontology(file)]
    expansions = expansions_of(statements)
    _replace(output, dump_closure(expansions))
    if arguments.json:
        print_json(
            {"output": output, "files": files, "statements": len(statements), "terms": len(expansions)}
        )
    else:
        shown = printable(str(output))
        print(f"Wrote {shown}: {len(expansions):,} terms from {len(files)} file(s).")
        print(f"Start workers with --ontologies {shown}, then run `d1index reindex`.")
    return 0
