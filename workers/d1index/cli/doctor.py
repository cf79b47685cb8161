"""`d1index doctor`. It leaves everything as it was, and goes on after a failed check."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from d1index.broker.connection import Connection
from d1index.broker.status import read_status
from d1index.broker.topology import QueueInspector, Topology
from d1index.cli.output import print_json, printable
from d1index.extract.extractor import NO_CLOSURE, Extractor, ExtractSettings
from d1index.indexing.pipeline import PIPELINE_SETTINGS, check_solr
from d1index.logs import redact
from d1index.model.errors import D1IndexError, NotThere, SettingsError
from d1index.settings.config import Config, add_flags, declarations, variable_of
from d1index.settings.groups import BrokerSettings, LogSettings, SolrSettings
from d1index.solr.client import Solr
from d1index.storage.legacy import LegacySettings, legacy_store
from d1index.storage.opening import StoreSettings, open_reader
from d1index.storage.settings import is_s3, labelled
from d1index.worker.settings import WorkerSettings

_GROUPS = (BrokerSettings, WorkerSettings, *PIPELINE_SETTINGS, LegacySettings)

# What each result of a check means for the exit status.
_STATUS = {"ok": 0, "warning": 0, "unavailable": 1, "wrong": 2}


@dataclass(frozen=True)
class CheckResult:
    check: str
    result: str
    message: str


class _Warning(Exception):
    """It works, but probably not as the operator means it to."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print the findings as JSON")
    add_flags(parser, *_GROUPS)


def run(arguments: argparse.Namespace, config: Config) -> int:
    findings = []
    for finding in _examine(config):
        findings.append(finding)
        if not arguments.json:
            print(printable(f"{finding.check:<10} {finding.result:<12} {finding.message}"), flush=True)
    status = max(_STATUS[finding.result] for finding in findings)
    if arguments.json:
        print_json({"ok": status == 0, "checks": [asdict(finding) for finding in findings]})
    return status


def _examine(config: Config) -> Iterator[CheckResult]:
    yield _finding("settings", _settings, config)
    yield (store := _finding("store", _store, config))
    if store.result == "ok" and not legacy_store(config):
        for place in labelled(config.load(StoreSettings))[0].values():
            if is_s3(place.store):
                yield _finding("s3", partial(_s3_server, place), config)
    yield _finding("ontologies", _ontologies, config)
    yield _finding("solr", _solr, config)
    yield (broker := _finding("broker", _broker, config))
    if broker.result == "ok":
        yield _finding("workers", _workers, config)


def _finding(name: str, check: Callable[[Config], str], config: Config) -> CheckResult:
    try:
        result, message = "ok", check(config)
    except _Warning as caution:
        result, message = "warning", str(caution)
    except (D1IndexError, OSError) as error:
        result, message = (
            "wrong" if isinstance(error, SettingsError | NotThere) else "unavailable",
            str(error),
        )
    return CheckResult(name, result, redact(message))


def _settings(config: Config) -> str:
    for group in _GROUPS:
        config.load(group)
    path = config.properties.path
    used = f"The properties file is {path}." if path else "There is no properties file."
    named = config.properties.variable("DATAONE_INDEXER_CONFIG")
    if named and not Path(named).is_file():
        raise _Warning(f"DATAONE_INDEXER_CONFIG names {named}, which is not a file. {used}")
    known = [variable_of(name) for group in (*_GROUPS, LogSettings) for name, _, _ in declarations(group)]
    for name in sorted(name for name in config.environ if name.startswith("D1INDEX_") and name not in known):
        # Other commands have settings of their own, so only a near miss is taken for a slip.
        if meant := get_close_matches(name, known, n=1, cutoff=0.9):
            raise _Warning(f"{name} is set, but is no setting of a worker. Is it {meant[0]}? {used}")
    return used


def _store(config: Config) -> str:
    if legacy := legacy_store(config):
        legacy.check()
        return "Legacy mode: both folders can be read, and the Member Node answers."
    settings = config.load(StoreSettings)
    open_reader(settings).check()
    places = " and at ".join(str(place.store) for place in labelled(settings)[0].values())
    return f"The HashStore at {places} can be read, and agrees with the settings."


def _s3_server(place: StoreSettings, _: Config) -> str:
    from d1index.maintenance.diagnosis import diagnose_server

    is_fine, found = diagnose_server(place)
    if not is_fine:
        raise _Warning(f"{place.store}: {found}")
    return f"{place.store}: {found}"


def _ontologies(config: Config) -> str:
    settings = config.load(ExtractSettings)
    if not Extractor(settings).expands_annotations:
        raise _Warning(NO_CLOSURE)
    return f"Annotations are expanded from {settings.ontologies}."


def _solr(config: Config) -> str:
    solr = Solr(config.load(SolrSettings))
    check_solr(solr, Extractor(config.load(ExtractSettings)))
    return f"{solr.url} takes updates, and its schema has every field."


def _broker(config: Config) -> str:
    settings = config.load(BrokerSettings)
    topology = Topology(settings)
    with Connection(settings, "doctor") as connection:
        # Creating the queue with a wrong --max-priority would lock Metacat out of it.
        if QueueInspector(connection).measure(topology.tasks) is None:
            raise _Warning(
                f"{connection.address} has no queue {topology.tasks} yet. Its first user creates it."
            )
        topology.declare_tasks(connection, connection.channel())
        return f"{connection.address} has the queue {topology.tasks}, declared as we would declare it."


def _workers(config: Config) -> str:
    status = read_status(config.load(BrokerSettings))
    ready = sum(worker.ready for worker in status.workers)
    summary = f"Ready: {ready} of {status.depths.workers}. Parked tasks: {status.parked:,}."
    if not ready or ready < status.depths.workers or status.parked:
        raise _Warning(f"{summary} See `d1index status`.")
    return summary
