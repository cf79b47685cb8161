"""`d1index export` writes a package, or a cart of objects, as a zipped BagIt bag."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

from d1index.cli.output import print_json, printable
from d1index.extract.extractor import ExtractSettings
from d1index.model.errors import SettingsError
from d1index.progress import progress
from d1index.settings.config import Config, add_flags, whole_number
from d1index.storage.opening import StoreSettings
from d1index.views.bags.bag import Bag, Fetch, cart_bag, package_bag
from d1index.views.bags.layouts import VERSIONS
from d1index.views.nodes import split_path
from d1index.views.packages import Packages, ViewSettings
from d1index.views.paths import local_caller
from d1index.views.tree import Tree

EXAMPLE = """
d1index export doi:10.5063/EX1 kelp.zip --store /srv/store
d1index export doi:10.5063/EX1 raw.zip --path raw --subject public --store /srv/store
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pids", nargs="+", metavar="PID", help="A package's pid or series id; several make a cart"
    )
    parser.add_argument("file", metavar="FILE.zip", help="Where to write the bag, or - for standard output")
    parser.add_argument(
        "--bagit", choices=list(VERSIONS.values()), default="1.0", help="The layout (default: 1.0)"
    )
    parser.add_argument(
        "--path",
        action="append",
        default=[],
        metavar="PATH",
        help="Only this file or folder; may be repeated",
    )
    parser.add_argument(
        "--cart", action="store_true", help="Make a cart even of one pid, which may be a file's"
    )
    parser.add_argument(
        "--fetch", action="store_true", help="Name the data in fetch.txt, in place of its bytes"
    )
    parser.add_argument(
        "--fetch-from-size",
        type=whole_number(0),
        metavar="BYTES",
        help="Like --fetch, but pack smaller files",
    )
    parser.add_argument("--node-url", metavar="URL", help="The Member Node base URL for fetch.txt")
    parser.add_argument(
        "--subject", metavar="SUBJECT", help="Only what this subject, or `public`, may read; else everything"
    )
    parser.add_argument(
        "--group",
        action="append",
        default=[],
        metavar="SUBJECT",
        help="A group of the subject; may be repeated",
    )
    parser.add_argument("--json", action="store_true", help="Print the report as JSON")
    add_flags(parser, StoreSettings, ViewSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    if arguments.file == "-" and (arguments.json or sys.stdout.isatty()):
        raise SettingsError("A bag on standard output needs a pipe or a file, and leaves no room for --json.")
    bag = _plan(arguments, config)
    with _output(arguments.file) as output, progress("Packing", bag.size, in_bytes=True) as advance:
        for chunk in bag.chunks():
            output.write(chunk)
            advance(len(chunk))
    for item in bag.missing:
        print(printable(f"Left out {item.pid}: {item.problem}."), file=sys.stderr)
    for pid in sorted(bag.damaged):
        print(printable(f"The bytes of {pid} are damaged. Run `d1index store check`."), file=sys.stderr)
    if arguments.json:
        counts = {"size": bag.size, "files": bag.files, "fetched": bag.fetched}
        faults = {"missing": [asdict(item) for item in bag.missing], "damaged": sorted(bag.damaged)}
        print_json({"package": bag.pid, "file": arguments.file, **counts, **faults})
    elif arguments.file != "-":
        to_fetch = f", {bag.fetched:,} to fetch" if bag.fetched else ""
        print(f"Wrote {printable(arguments.file)}: {bag.files:,} files{to_fetch}, {bag.size:,} bytes.")
    return 1 if bag.missing or bag.damaged else 0


def _plan(arguments: argparse.Namespace, config: Config) -> Bag:
    is_cart = arguments.cart or len(arguments.pids) > 1
    if is_cart and arguments.path:
        raise SettingsError("--path chooses within one package, so it does not go with a cart.")
    is_oddly_named = arguments.file != "-" and not arguments.file.lower().endswith(".zip")
    if is_cart and is_oddly_named:
        raise SettingsError(f"The last argument is the file to write, and {arguments.file!r} is no .zip.")
    url = arguments.node_url and arguments.node_url.rstrip("/")
    if url and (not url.startswith(("http://", "https://")) or len(url.split()) > 1):
        raise SettingsError("--node-url must be an address such as https://data.example.org/d1/mn.")
    wants_fetch = arguments.fetch or arguments.fetch_from_size is not None
    fetch = Fetch(arguments.fetch_from_size or 0, url) if wants_fetch else None
    packages = Packages.from_config(config)
    if is_oddly_named and packages.repository.objects.find_readable(arguments.file):
        raise SettingsError(f"The last argument is the file to write, and {arguments.file!r} is a pid.")
    tree = Tree(packages, local_caller(arguments.subject, arguments.group))
    if is_cart:
        return cart_bag(tree, arguments.pids, arguments.bagit, fetch)
    return package_bag(tree, arguments.pids[0], list(map(split_path, arguments.path)), arguments.bagit, fetch)


@contextmanager
def _output(name: str) -> Iterator[BinaryIO]:
    """A file gets its name once it is whole, so a failure leaves what was there."""
    if name == "-":
        yield sys.stdout.buffer
        return
    if os.path.isdir(name) or not os.path.isdir(os.path.dirname(name) or "."):
        raise SettingsError(f"{name} cannot be written. Name a file in a folder that exists.")
    if os.path.exists(name) and not os.path.isfile(name):
        with open(name, "wb") as output:
            yield output
        return
    target = Path(name).resolve()
    partial = target.with_name(f".d1index-{os.getpid()}.part")
    try:
        with partial.open("xb") as output:
            yield output
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
