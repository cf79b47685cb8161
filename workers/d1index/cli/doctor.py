"""This module is `d1index doctor`. It leaves everything as it was, and goes on after a failed check."""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from pathlib import Path
from urllib.parse import unquote, urlsplit

from d1index.broker.connection import Connection
from d1index.broker.inspector import QueueInspector
from d1index.broker.status import read_status
from d1index.broker.topology import Topology
from d1index.cli.output import print_json, printable
from d1index.extract.extractor import NO_CLOSURE, Extractor, ExtractSettings
from d1index.indexing.pipeline import PIPELINE_SETTINGS, check_solr, open_pipeline
from d1index.logs import is_guessable, redact
from d1index.model.errors import D1IndexError, NotThere, SettingsError
from d1index.settings.config import Config, add_flags, declarations, variable_of
from d1index.settings.groups import BrokerSettings, LogSettings, SolrSettings
from d1index.settings.properties import METACAT_SITE_FILE
from d1index.solr.client import Solr
from d1index.solr.diagnosis import diagnose
from d1index.storage.legacy import LegacySettings, legacy_store
from d1index.storage.opening import StoreSettings, open_reader
from d1index.storage.settings import is_s3, labelled
from d1index.worker.settings import WorkerSettings

EXAMPLE = "d1index doctor --config /var/lib/tomcat9/webapps/metacat/WEB-INF/metacat.properties"

USUAL_SITE_FILE = Path("/var/metacat/config", METACAT_SITE_FILE)

_GROUPS = (BrokerSettings, WorkerSettings, *PIPELINE_SETTINGS, LegacySettings)
_EXIT_STATUS = {"ok": 0, "warning": 0, "unavailable": 1, "wrong": 2}


@dataclass(frozen=True)
class CheckResult:
    """One line of the report. A `result` of warning means that it works, but perhaps not as is meant."""

    check: str
    result: str
    message: str


Check = Callable[[Config], Iterable[CheckResult]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print the findings as JSON")
    add_flags(parser, *_GROUPS)


def run(arguments: argparse.Namespace, config: Config) -> int:
    findings = []
    for finding in examine(config):
        findings.append(finding)
        if not arguments.json:
            print(printable(f"{finding.check:<10} {finding.result:<12} {finding.message}"), flush=True)
    status = max(_EXIT_STATUS[finding.result] for finding in findings)
    if arguments.json:
        print_json({"ok": status == 0, "checks": [asdict(finding) for finding in findings]})
    return status


def examine(config: Config) -> Iterator[CheckResult]:
    """Yield each check's results. A check is left out if one that it builds on has failed."""
    failed: set[str] = set()
    for name, check, needs in _CHECKS:
        if failed.intersection(needs):
            continue
        try:
            for found in check(config):
                yield CheckResult(found.check, found.result, redact(found.message))
        except (D1IndexError, OSError) as error:
            failed.add(name)
            result = "wrong" if isinstance(error, SettingsError | NotThere) else "unavailable"
            yield CheckResult(name, result, redact(str(error)))


def _judged(check: str, is_warning: bool, message: str) -> CheckResult:
    return CheckResult(check, "warning" if is_warning else "ok", message)


def check_settings(config: Config) -> Iterator[CheckResult]:
    for group in _GROUPS:
        config.load(group)
    paths = config.properties.paths
    used = (
        f"Properties come from {' and '.join(map(str, paths))}." if paths else "There is no properties file."
    )
    doubts = list(_doubts_about_settings(config))
    yield _judged("settings", bool(doubts), " ".join([*doubts, used]))


def _doubts_about_settings(config: Config) -> Iterator[str]:
    named = config.properties.variable("DATAONE_INDEXER_CONFIG")
    if named and not Path(named).is_file():
        yield f"DATAONE_INDEXER_CONFIG names {named}, which is not a file."
    is_on_defaults = config.load(SolrSettings).solr_url == SolrSettings().solr_url
    if not config.properties.path and is_on_defaults and os.path.exists(USUAL_SITE_FILE):
        yield f"Metacat's settings are on this host, and are not used. Give --config {USUAL_SITE_FILE}."
    known = [variable_of(name) for group in (*_GROUPS, LogSettings) for name, _, _ in declarations(group)]
    for name in sorted(name for name in config.environ if name.startswith("D1INDEX_") and name not in known):
        # Other commands have settings of their own, so only a near miss is taken for a slip.
        if meant := get_close_matches(name, known, n=1, cutoff=0.9):
            yield f"{name} is set, but is no setting of a worker. Is it {meant[0]}?"
    broker = config.load(BrokerSettings)
    address = urlsplit(broker.broker_url)
    password = unquote(address.password or "") or broker.broker_password
    if is_guessable(password) and address.hostname not in ("localhost", "127.0.0.1", "::1"):
        yield "The broker's password is weak, and whoever guesses it can hide objects from search."


def check_tomcat(config: Config) -> Iterator[CheckResult]:
    webapp = config.properties.webapp
    if not webapp:
        return
    indexer = webapp.with_name(config.properties.get("index.context") or "metacat-index")
    if os.path.isdir(indexer):
        yield _judged("tomcat", False, f"{indexer} is there, so Metacat can upgrade Solr's schema from it.")
    else:
        yield _judged(
            "tomcat",
            True,
            f"{indexer} is missing, so Metacat's upgrades will silently leave Solr's schema as it is. "
            "Put its war back, and keep it from starting as docs/how-to/switching.md says.",
        )


def check_store(config: Config) -> Iterator[CheckResult]:
    if legacy := legacy_store(config):
        legacy.check()
        message = "both folders can be read, and the Member Node answers. `audit` and `reindex` cannot run."
        yield _judged("store", False, f"Legacy mode: {message}")
        return
    settings = config.load(StoreSettings)
    open_reader(settings).check()
    places = " and at ".join(str(place.store) for place in labelled(settings)[0].values())
    yield _judged("store", False, f"The HashStore at {places} can be read, and agrees with the settings.")


def check_s3(config: Config) -> Iterator[CheckResult]:
    if legacy_store(config):
        return
    for place in labelled(config.load(StoreSettings))[0].values():
        if is_s3(place.store):
            from d1index.maintenance.diagnosis import diagnose_server

            is_fine, found = diagnose_server(place)
            yield _judged("s3", not is_fine, f"{place.store}: {found}")


def check_ontologies(config: Config) -> Iterator[CheckResult]:
    settings = config.load(ExtractSettings)
    if Extractor(settings).expands_annotations:
        yield _judged("ontologies", False, f"Annotations are expanded from {settings.ontologies}.")
    else:
        yield _judged("ontologies", True, NO_CLOSURE)


def check_core(config: Config) -> Iterator[CheckResult]:
    solr = Solr(config.load(SolrSettings))
    check_solr(solr, Extractor(config.load(ExtractSettings)))
    yield _judged("solr", False, f"{solr.url} takes updates, and its schema has every field.")
    for diagnosis in diagnose(solr):
        yield _judged(*diagnosis)


def check_index(config: Config) -> Iterator[CheckResult]:
    sample = open_pipeline(config).sample_index()
    if sample.is_mismatch:
        raise SettingsError(sample.advice())
    count = len(sample.present) + len(sample.missing)
    if sample.is_doubtful:
        yield _judged("index", True, sample.advice())
    elif count:
        yield _judged("index", False, f"The store holds {len(sample.present)} of {count} sampled documents.")
    else:
        yield _judged("index", False, "The index is empty.")


def check_broker(config: Config) -> Iterator[CheckResult]:
    settings = config.load(BrokerSettings)
    topology = Topology(settings)
    with Connection(settings, "doctor") as connection:
        # Creating the queue with a wrong --max-priority would lock Metacat out of it.
        if QueueInspector(connection).measure(topology.tasks) is None:
            message = f"{connection.address} has no queue {topology.tasks} yet. Its first user creates it."
            yield _judged("broker", True, message)
            return
        topology.declare_tasks(connection, connection.channel())
        message = f"{connection.address} has the queue {topology.tasks}, declared as we would declare it."
    yield _judged("broker", False, message)
    yield from _check_workers(config)


def _check_workers(config: Config) -> Iterator[CheckResult]:
    status = read_status(config.load(BrokerSettings))
    ready = sum(worker.ready for worker in status.workers)
    summary = f"Ready: {ready} of {status.depths.workers}. Parked tasks: {status.parked:,}."
    is_warning = not ready or ready < status.depths.workers or bool(status.parked)
    yield _judged("workers", is_warning, f"{summary} See `d1index status`." if is_warning else summary)
    workers_rules = {worker.rules for worker in status.workers} - {None}
    if len(workers_rules) > 1:
        advice = "Unless a rollout is under way, give them the same release, rules, formats and ontologies."
        yield _judged("rules", True, f"The workers do not all index by the same rules. {advice}")
    elif workers_rules and _own_rules(config) not in (None, *workers_rules):
        advice = (
            "Give it their release, rules, formats and ontologies, or an audit finds everything outdated."
        )
        yield _judged("rules", True, f"This command has other indexing rules than the workers. {advice}")
    if status.has_foreign_consumer:
        yield _judged(
            "consumers",
            True,
            "Another program, perhaps dataone-indexer, consumes this queue. The two must not run together: "
            "see docs/how-to/switching.md.",
        )


def _own_rules(config: Config) -> str | None:
    try:
        return open_pipeline(config).rules_digest
    except (D1IndexError, OSError):
        return None  # An earlier check has said why.


# Each check's name, its function, and the checks that must not have failed before it.
_CHECKS: list[tuple[str, Check, tuple[str, ...]]] = [
    ("settings", check_settings, ()),
    ("tomcat", check_tomcat, ("settings",)),
    ("store", check_store, ()),
    ("s3", check_s3, ("store",)),
    ("ontologies", check_ontologies, ()),
    ("solr", check_core, ()),
    ("index", check_index, ("store", "solr")),
    ("broker", check_broker, ()),
]
