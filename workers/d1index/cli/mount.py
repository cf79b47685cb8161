"""`d1index mount` shows packages as read-only folders, through FUSE."""

import argparse
import os

from d1index.extract.extractor import ExtractSettings
from d1index.model.access import PUBLIC
from d1index.model.errors import SettingsError
from d1index.repository import Caller
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.storage.opening import StoreSettings
from d1index.views.mount import mount
from d1index.views.package_list import Collection, OnePackage, PackageList
from d1index.views.packages import Packages, ViewSettings
from d1index.views.tree import Tree

EXAMPLE = """
d1index mount /mnt/repository --store /srv/store
d1index mount kelp/ --package doi:10.5063/EX1 --store /srv/store
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="An empty folder, which is made if need be")
    shown = parser.add_mutually_exclusive_group()
    shown.add_argument(
        "--package", action="append", metavar="PID", help="Show this package; several are a folder each"
    )
    shown.add_argument("--collection", metavar="PID", help="Show a collection's or a portal's packages")
    parser.add_argument(
        "--subject",
        metavar="SUBJECT",
        default=PUBLIC,
        help="Show what this subject may read (default: public)",
    )
    parser.add_argument(
        "--group",
        action="append",
        default=[],
        metavar="SUBJECT",
        help="A group of the subject; may be repeated",
    )
    parser.add_argument("--allow-other", action="store_true", help="Let this machine's other users in")
    add_flags(parser, StoreSettings, ViewSettings, SolrSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    packages = Packages.from_config(config)
    root = _root(Tree(packages, Caller(arguments.subject, arguments.group), as_files=True), arguments, config)
    mount(root, _mount_point(arguments.folder, config), allow_other=arguments.allow_other)
    return 0


def _root(tree: Tree, arguments: argparse.Namespace, config: Config) -> OnePackage | PackageList:
    """Whatever is named is opened now, so that a mistake is an error and not an empty folder."""
    if arguments.collection:
        collection = Collection(tree, arguments.collection, Solr(config.load(SolrSettings)))
        collection()
        return PackageList(tree, collection)
    if not (chosen := arguments.package):
        return PackageList(tree)
    for identifier in chosen:
        tree.children(identifier, limit=0)
    return OnePackage(tree, chosen[0]) if len(chosen) == 1 else PackageList(tree, lambda: chosen)


def _mount_point(folder: str, config: Config) -> str:
    folder = os.path.realpath(folder)
    store = os.path.realpath(os.path.expanduser(str(config.load(StoreSettings).store)))
    if os.path.commonpath([folder, store]) == store:
        raise SettingsError(f"{folder} is inside the store. Name a folder outside it.")
    try:
        if not os.path.lexists(folder):
            os.makedirs(folder)
        if os.path.ismount(folder) or os.listdir(folder):
            raise SettingsError(f"{folder} is not empty, or is mounted already. Name an empty folder.")
    except OSError as error:
        way_out = f"If an earlier mount was killed, run `fusermount3 -u {folder}`."
        raise SettingsError(f"{folder} cannot be used: {error.strerror}. {way_out}") from None
    return folder
