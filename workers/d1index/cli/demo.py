"""This module is the command `d1index demo`, which runs a whole repository on this machine until it ends."""

import argparse
import os
import shlex
import shutil
import signal
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from d1index.broker.receipts import Outcome
from d1index.cli.output import printable
from d1index.local.demo.datasets import sample_objects
from d1index.local.demo.own_files import FolderContents, OwnFile, read_folder
from d1index.local.demo.own_packages import assign_data, package_objects
from d1index.local.demo.site import DemoObject, DemoSite, open_site
from d1index.model.errors import D1IndexError, SettingsError
from d1index.progress import progress
from d1index.settings.config import Config, whole_number
from d1index.solr.client import SolrError

EXAMPLE = "d1index demo ~/datasets --search temperature"

_WORKERS = 2
_ROWS = 10
# What Metacat lets an anonymous visitor see.
_AS_A_VISITOR = {"df": "text", "archived": "-archived:true", "fq": "isPublic:true"}
_SAMPLE_SEARCHES = {
    "A word anywhere in the metadata": "temperature",
    "A taxon": "genus:Macrocystis",
    "North of the Arctic Circle": "southBoundCoord:[66.5 TO 90]",
    "The members of a package": 'resourceMap:"demo.kelp.package"',
    "A private dataset, which visitors do not see": "gyrfalcon",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, metavar="FOLDER", help="Show its datasets, not the samples"
    )
    parser.add_argument(
        "--search", action="append", default=[], metavar="QUERY", help="Also run this Solr query; repeatable"
    )
    parser.add_argument(
        "--stay",
        action=argparse.BooleanOptionalAction,
        help="Keep running, with the search page (default: only if standard input is a terminal)",
    )
    parser.add_argument(
        "--port",
        type=whole_number(1, 65535),
        metavar="N",
        help="The search page's port (default: any free one)",
    )
    parser.add_argument(
        "--env-file",
        type=Path,
        metavar="FILE",
        help="While it stays, keep the demo's settings in this new file",
    )


def run(arguments: argparse.Namespace, config: Config) -> int:
    env_file = arguments.env_file
    if env_file and (os.path.lexists(env_file) or not os.access(env_file.parent, os.W_OK)):
        raise SettingsError(
            f"--env-file {env_file} exists, or its folder cannot be written to. Name a new file."
        )
    files, data = _survey(arguments.folder) if arguments.folder else (None, {})
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _tell(f"Starting RabbitMQ, Solr and {_WORKERS} workers on this machine.")
    with open_site(_WORKERS) as site:
        fine = _show_own_files(site, files, data) if files else _show_samples(site)
        answered = [_search(site, query) for query in arguments.search]
        stays = _on_a_terminal() if arguments.stay is None else arguments.stay
        if stays:
            _stay(site, arguments.port, env_file)
        else:
            _show("\nFor the search page, run the demo on a terminal, or with --stay.")
    _tell("Stopped the workers, Solr and RabbitMQ, and removed their files.")
    return 0 if fine and all(answered) else 1


def _on_a_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _show(text: str) -> None:
    print(text, flush=True)


def _survey(folder: Path) -> tuple[FolderContents, dict[OwnFile, list[OwnFile]]]:
    files = read_folder(folder)
    data = assign_data(files) if files.metadata else {}
    for name, cause in files.failed.items():
        _show(printable(f"Not indexed: {name}: {cause}"))
    shown: Counter[str] = Counter()
    for name, reason in files.left_out.items():
        shown[reason] += 1
        if shown[reason] <= _ROWS:
            _show(printable(f"Left out: {name}: {reason}"))
    for reason, count in shown.items():
        if count > _ROWS:
            _show(printable(f"Left out: {count - _ROWS:,} more: {reason}"))
    if not files.metadata:
        kind = D1IndexError if files.failed else SettingsError
        raise kind(f"{folder} holds no science metadata that can be indexed, such as EML, ISO or schema.org.")
    return files, data


def _index(site: DemoSite, pids: Sequence[str], task_type: str = "create") -> int:
    """Return how many of the tasks were done, and report the others."""
    done = 0
    with progress("Indexing", len(pids)) as advance:
        for receipt in site.index(pids, task_type):
            advance(1)
            if receipt.outcome == Outcome.DONE:
                done += 1
            else:
                _show(printable(f"Not indexed: {receipt.pid}: {receipt.cause or receipt.outcome}"))
    return done


def _show_samples(site: DemoSite) -> bool:
    items = sample_objects()
    for item in items:
        site.store(item)
    done = _index(site, [item.pid for item in items])
    _show(f"Stored {len(items)} sample objects and published a task for each. The workers indexed {done}.")
    for about, query in _SAMPLE_SEARCHES.items():
        _search(site, query, about)

    private = [item for item in items if not item.public]
    for item in private:
        site.store_sysmeta(replace(item, public=True))
    done += _index(site, [item.pid for item in private], "sysmeta")
    _search(site, "gyrfalcon", "The same, after its owner made it public and a sysmeta task was published")
    return done == len(items) + len(private)


def _show_own_files(site: DemoSite, files: FolderContents, data: dict[OwnFile, list[OwnFile]]) -> bool:
    with progress("Storing", len(files.metadata)) as advance:
        for file in files.metadata:
            site.store(DemoObject(file.pid, file.format_id, file.path.read_bytes(), file_name=file.path.name))
            advance(1)
    done = _index(site, [file.pid for file in files.metadata])
    packaged = []
    for item in package_objects(data):
        site.store(item)
        packaged.append(item.pid)
    are_packages_done = not packaged or _index(site, packaged) == len(packaged)
    for document in site.solr.search("indexProblem_sm:*", {}, ["id", "indexProblem_sm"]):
        for problem in document["indexProblem_sm"]:
            _show(printable(f"Indexed with a problem: {document['id']}: {problem}"))
    total = len(files.metadata) + len(files.failed)
    _show(f"Indexed {done:,} of {total:,} metadata files.")
    if data:
        _show(f"Data files that went with them: {len(packaged) - len(data):,}.")
    _search(site, "formatType:METADATA", "Every dataset")
    return done == total and are_packages_done


def _search(site: DemoSite, query: str, about: str = "Search") -> bool:
    _show("\n" + printable(f"{about}:  {query}"))
    try:
        found = site.solr.select(query, {**_AS_A_VISITOR, "rows": _ROWS, "fl": "id,title,formatId"})[
            "response"
        ]
    except (SolrError, UnicodeError) as error:
        cause = str(error).partition("\n")[0].removeprefix("org.apache.solr.search.SyntaxError: ")
        _show(printable(f"  Solr does not understand that query. {cause}"))
        return False
    width = min(40, max((len(hit["id"]) for hit in found["docs"]), default=0))
    for hit in found["docs"]:
        title = " ".join(hit.get("title", f"({hit.get('formatId')})").split())
        _show(printable(f"  {hit['id']:{width}}  {title[:200]}"))
    _show(f"  {found['numFound']:,} found" + (f", {_ROWS} shown" if found["numFound"] > _ROWS else ""))
    return True


def _stay(site: DemoSite, port: int | None, env_file: Path | None) -> None:
    how_to_stop = "Ctrl-D or Ctrl-C" if _on_a_terminal() else "SIGINT or SIGTERM"
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        try:
            server = stack.enter_context(site.server(port))
            pages = (
                f"Search page:  {server.url}/search\n"
                f"Monitor:      {server.url}/monitor, where you sign in with this token:\n{server.token}"
            )
        except D1IndexError as error:
            pages = f"There is no search page, as the server did not start. {printable(str(error))}"
        if env_file:
            shutil.copyfile(site.variables_file, env_file)
            stack.callback(env_file.unlink, missing_ok=True)
        variables = shlex.quote(str((env_file or site.variables_file).absolute()))
        _show(
            "\nGo on searching here: type a word, or a Solr query such as title:soil. From another shell:\n"
            f"  curl '{site.solr.url}/select?q=*:*&fl=id,title'\n"
            f"  . {variables}; {shlex.quote(sys.executable)} -m d1index status\n\n"
            f"{pages}\n\n{how_to_stop} stops the demo."
        )
        while (query := _next_query()) is not None:
            if query:
                _search(site, query)
        if not _on_a_terminal():
            signal.pause()
    _tell("")


def _next_query() -> str | None:
    if sys.stdin is None:
        return None
    with suppress(ImportError):
        import readline  # noqa: F401 - gives input() line editing and history
    try:
        return input("\nsearch> " if _on_a_terminal() else "").strip()
    except EOFError:
        return None
