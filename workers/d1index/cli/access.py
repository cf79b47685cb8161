"""`d1index access` changes the access rules of many objects, in a store or on a node."""

import argparse
from pathlib import Path

from d1index.cli import access_on_node
from d1index.cli.grants import add_caller_flag, caller_of, parse_revocations, parse_rules
from d1index.cli.output import print_json, printable
from d1index.cli.pid_list import read_pids
from d1index.extract.extractor import ExtractSettings
from d1index.model.access import PUBLIC, Permission
from d1index.model.errors import SettingsError
from d1index.node.settings import NodeSettings
from d1index.repository import AccessChange, Caller, InvalidRequest, Repository, WriteSettings
from d1index.repository.live_metacat import MetacatGuardSettings
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings, SolrSettings
from d1index.storage.opening import StoreSettings

EXAMPLE = """
d1index access --package urn:uuid:1234 --public --store /srv/store
d1index access --query 'keywords:kelp' --grant CN=team:write --node https://HOST/metacat/d1/mn --token-file t
"""

_RULE = "SUBJECT[:PERMISSION]"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def repeated(name: str, metavar: str, about: str) -> None:
        parser.add_argument(name, action="append", default=[], metavar=metavar, help=f"{about}. Repeatable")

    parser.add_argument(
        "pids", nargs="*", metavar="PID", help="Pids or series ids, each standing for one object"
    )
    repeated("--package", "PID", "A package: its map, its members and any nested packages")
    repeated("--pids-from", "FILE", "One pid on each line; - for standard input")
    parser.add_argument(
        "--query", metavar="QUERY", help="Everything that this Solr query finds, archived or not"
    )
    repeated("--grant", _RULE, "Allow read (the default), write or changePermission")
    repeated("--revoke", _RULE, "Take that permission and those above it; by default all")
    parser.add_argument("--replace", action="store_true", help="Drop every rule first")
    visibility = parser.add_mutually_exclusive_group()
    visibility.add_argument("--public", action="store_true", help="The same as --grant public")
    visibility.add_argument("--private", action="store_true", help="The same as --revoke public")
    parser.add_argument("--rights-holder", metavar="SUBJECT", help="Give the objects to this owner")
    add_caller_flag(parser)
    parser.add_argument("--dry-run", action="store_true", help="Say what would change, and change nothing")
    about = "With --node: where to note the earlier rules (default: in ~/.local/state/d1index)"
    parser.add_argument("--undo-file", type=Path, metavar="FILE", help=about)
    about = "With --node: give the objects in this undo file their earlier rules"
    parser.add_argument("--undo", type=Path, metavar="FILE", help=about)
    parser.add_argument("--json", action="store_true", help="Print the result as JSON")
    add_flags(parser, StoreSettings, NodeSettings, WriteSettings, MetacatGuardSettings)
    add_flags(parser, BrokerSettings, SolrSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    on_node = config.load(NodeSettings).node is not None
    chosen = arguments.pids or arguments.package or arguments.pids_from or arguments.query
    if (arguments.undo or arguments.undo_file) and not on_node:
        raise SettingsError("--undo and --undo-file are for changes that are made with --node.")
    if arguments.undo:
        changes = ("grant", "revoke", "replace", "public", "private", "rights_holder", "undo_file")
        if chosen or any(getattr(arguments, name) for name in changes):
            raise SettingsError(
                "The undo file says which objects get which rules. Name no others with --undo."
            )
        return access_on_node.undo(arguments, config)
    change = _change(arguments)
    if not chosen:
        raise SettingsError("Name the objects: give pids, --package, --pids-from or --query.")
    pids = [*arguments.pids, *(pid for name in arguments.pids_from for pid in read_pids(name))]
    if on_node:
        return access_on_node.change(arguments, config, change, pids)
    return _change_in_store(arguments, config, change, pids)


def _change_in_store(
    arguments: argparse.Namespace, config: Config, change: AccessChange, pids: list[str]
) -> int:
    absent: list[str] = []
    with Repository.from_config(config, read_only=arguments.dry_run) as repository:
        caller = caller_of(arguments, repository)
        for package in arguments.package:
            members, elsewhere = repository.package_pids(caller, package)
            pids += members
            absent += elsewhere
        if arguments.query:
            pids += _found(repository, caller, arguments.query, config)
        report = repository.change_access(caller, pids, change, dry_run=arguments.dry_run)
    if arguments.json:
        changes = {"changed": report.changed, "unchanged": report.unchanged, "absent": absent}
        print_json({"dry_run": arguments.dry_run, **changes})
        return 0
    for pid in report.changed:
        print(printable(pid))
    verb = "Would change" if arguments.dry_run else "Changed"
    elsewhere_text = f"; {len(absent):,} members are not in this store" if absent else ""
    print(
        f"{verb} {len(report.changed):,} objects; {len(report.unchanged):,} were already so{elsewhere_text}."
    )
    return 0


def _change(arguments: argparse.Namespace) -> AccessChange:
    grant = parse_rules([PUBLIC] * arguments.public + arguments.grant)
    revoke = parse_revocations(arguments.revoke + [PUBLIC] * arguments.private)
    if (arguments.private and PUBLIC in grant) or (
        arguments.public and revoke.get(PUBLIC) is Permission.READ
    ):
        raise SettingsError("The objects cannot be both public and private. Leave one of the flags out.")
    if not (grant or revoke or arguments.replace or arguments.rights_holder):
        raise SettingsError(
            "Name the change: --grant, --revoke, --replace, --public, --private or --rights-holder."
        )
    try:
        return AccessChange(grant, revoke, arguments.replace, arguments.rights_holder)
    except InvalidRequest as error:
        raise SettingsError(str(error)) from None


def _found(repository: Repository, caller: Caller, query: str, config: Config) -> list[str]:
    """Return the results that the caller could have found, but no placeholders.

    As in the HTTP API, a result that the store lacks is kept, and so refuses the whole change.
    """
    from d1index.solr.client import Solr, UpdateRefused

    solr = Solr(config.load(SolrSettings))
    try:
        solr.soft_commit()
        pids = sorted(
            document["id"] for document in solr.search(query, {"fq": "-isPlaceHolder_b:true"}, ["id"])
        )
    except UpdateRefused as error:
        raise SettingsError(f"Solr refuses the query: {error}") from None
    finally:
        solr.close()
    found = ((pid, repository.objects.find(pid)) for pid in pids)
    return [pid for pid, meta in found if meta is None or caller.may(Permission.READ, meta)]
