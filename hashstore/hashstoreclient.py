"""This module is the `hashstore` command, with the flags and the output of the Python and the Java client.

A store named by `-store` gets the Java client's output; one named without a flag, the Python client's.
"""

import argparse
import io
import logging
import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from hashstore import filehashstore_exceptions
from hashstore.algorithms import STANDARD_NAMES
from hashstore.config import CONFIG_KEY, FILE_MODE
from hashstore.filehashstore import FileHashStore

__all__ = ["main"]

_REFUSALS = tuple(getattr(filehashstore_exceptions, name) for name in filehashstore_exceptions.__all__)
_PREVIEW_BYTES = 1000

# Each flag that takes a value: its help, then its other spellings.
_VALUES = {
    "store": ("The store's folder, as the Java client takes it", "--storepath"),
    "dp": ("With -chs: the depth", "-store_depth", "--storedepth"),
    "wp": ("With -chs: the width", "-store_width", "--storewidth"),
    "ap": ("With -chs: the algorithm", "-store_algorithm", "--storealgo"),
    "nsp": ("With -chs: the default format id", "-store_namespace", "--storenamespace"),
    "pid": ("The pid to act on", "--pidguid"),
    "path": ("The file to store", "--filepath"),
    "algo": ("The algorithm to print, or to add to the default ones", "--objectalgo"),
    "checksum": ("The checksum that the file must have", "--obj_checksum"),
    "checksum_algo": ("That checksum's algorithm", "--obj_checksum_algo"),
    "obj_size": ("The size that the file must have", "-size", "--obj_size"),
    "formatid": ("The document's format id (default: the store's)", "-format_id", "--metadata_format"),
    "loglevel": ("How much goes into python_client.log (default: INFO)",),
}
_LOAD_TEST = ("-knbvm", "--knbvmtestadc")


def _store_object(store: FileHashStore, given: argparse.Namespace) -> str:
    # To the Java client, -1 means that the size is not known.
    size = None if given.java and given.obj_size == -1 else given.obj_size
    if given.java:
        print("Storing object")
    found = store.store_object(given.pid, given.path, given.algo, given.checksum, given.checksum_algo, size)
    if not given.java:
        return f"Object Metadata:\n{found}"
    digests = {STANDARD_NAMES[name]: digest for name, digest in found.hex_digests.items()}
    listed = ", ".join(f"{name}={digests[name]}" for name in sorted(digests, key=_place_in_java_map))
    return f"Object Info for pid ({given.pid}):\n{{{listed}}}"


def _place_in_java_map(name: str) -> int:
    """Return the key's bucket in a HashMap of 16, which decides the order in which Java prints it."""
    code = 0
    for character in name:
        code = (31 * code + ord(character)) & 0xFFFFFFFF
    return (code ^ code >> 16) & 15


def _store_metadata(store: FileHashStore, given: argparse.Namespace) -> str:
    path = store.store_metadata(given.pid, given.path, given.formatid)
    return f"Metadata Content Identifier:\n{path}" if given.java else f"Metadata Path: {path}"


def _preview(stream: io.BufferedReader) -> str:
    with stream:
        start = stream.read(_PREVIEW_BYTES).decode("utf-8", "replace")
    return f"{start}\n...\n<-- Truncated for Display Purposes -->"


def _retrieve_object(store: FileHashStore, given: argparse.Namespace) -> str:
    return _preview(store.retrieve_object(given.pid))


def _retrieve_metadata(store: FileHashStore, given: argparse.Namespace) -> str:
    return _preview(store.retrieve_metadata(given.pid, given.formatid))


def _get_checksum(store: FileHashStore, given: argparse.Namespace) -> str:
    digest = store.get_hex_digest(given.pid, given.algo)
    if given.java:
        return digest
    return f"guid/pid: {given.pid}\nalgorithm: {given.algo}\nChecksum/Hex Digest: {digest}"


def _delete_object(store: FileHashStore, given: argparse.Namespace) -> str:
    store.delete_object(given.pid)
    return f"Object for pid ({given.pid}) has been deleted." if given.java else "Object Deleted (T/F): None"


def _delete_metadata(store: FileHashStore, given: argparse.Namespace) -> str:
    # Unlike the method, the command never takes a missing format id to mean every document.
    format_id = store.sysmeta_ns if given.formatid is None else given.formatid
    store.delete_metadata(given.pid, format_id)
    if given.java:
        return f"Metadata for pid ({given.pid}) and namespace ({format_id}) has been deleted."
    return f"Metadata for pid: {given.pid} & formatid: {format_id}\nDeleted (T/F): None"


# Each action: its function, whether it writes, the flags that it needs besides -pid, and its help.
_ACTIONS: dict[str, tuple[Callable[[FileHashStore, argparse.Namespace], str], bool, list[str], str]] = {
    "storeobject": (_store_object, True, ["path"], "Store a file under a pid"),
    "storemetadata": (_store_metadata, True, ["path"], "Store a file as one of a pid's documents"),
    "retrieveobject": (_retrieve_object, False, [], "Print the start of a pid's bytes"),
    "retrievemetadata": (_retrieve_metadata, False, [], "Print the start of a document"),
    "getchecksum": (_get_checksum, False, ["algo"], "Print a digest of a pid's bytes"),
    "deleteobject": (_delete_object, True, [], "Delete a pid and its documents"),
    "deletemetadata": (_delete_metadata, True, [], "Delete one document"),
}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="hashstore", usage="hashstore [-store] STORE ACTION [FLAGS]", description="Use a HashStore."
    )
    parser.add_argument("folder", nargs="?", metavar="STORE", help="The store's folder")
    parser.add_argument("-chs", "--createhashstore", dest="chs", action="store_true", help="Create the store")
    actions = parser.add_mutually_exclusive_group()
    for name, (*_, about) in _ACTIONS.items():
        flags = f"-{name}", f"--client_{name}"
        actions.add_argument(*flags, dest="action", action="store_const", const=name, help=about)
    for name, (about, *others) in _VALUES.items():
        kind = int if name == "obj_size" else str
        parser.add_argument(f"-{name}", *others, dest=name, type=kind, metavar="X", help=about)
    if any(word in _LOAD_TEST for word in argv):
        parser.error("the load-test mode (-knbvm) is not part of this client")
    given = parser.parse_args(argv)
    given.java = given.store is not None
    if given.java == (given.folder is not None):
        parser.error("name the store's folder once: first, or with -store")
    if not (given.action or given.chs):
        parser.error("name an action, such as -storeobject, or -chs to create the store")
    given.loglevel = logging.getLevelNamesMapping().get((given.loglevel or "INFO").upper())
    if given.loglevel is None:
        parser.error("-loglevel takes DEBUG, INFO, WARNING, ERROR or CRITICAL")
    return given


def _require(given: argparse.Namespace, action: str, names: Sequence[str]) -> None:
    if missing := [f"-{name}" for name in names if getattr(given, name) is None]:
        raise ValueError(f"-{action} needs {' and '.join(missing)}.")


def _run(given: argparse.Namespace) -> None:
    root = given.store if given.java else given.folder
    if given.chs:
        _require(given, "chs", ["dp", "wp", "ap", "nsp"])
        FileHashStore(
            {
                "store_path": root,
                "store_depth": given.dp,
                "store_width": given.wp,
                "store_algorithm": given.ap,
                "store_metadata_namespace": given.nsp,
            }
        )
    if given.action:
        act, writes, needs, _ = _ACTIONS[given.action]
        _require(given, given.action, ["pid", *needs])
        print(act(FileHashStore.open(root, read_only=not writes), given), flush=True)


def _log(given: argparse.Namespace, level: int, outcome: str) -> None:
    """Add a line to the Python client's log in the store's root, if that can be written."""
    if given.java or level < given.loglevel or not os.path.exists(os.path.join(given.folder, CONFIG_KEY)):
        return
    action = f"-{given.action} {given.pid!r}" if given.action else "-chs"
    line = f"{time.strftime('%Y-%m-%dT%H:%M:%S%z')} {logging.getLevelName(level)} {action}: {outcome}\n"
    path = os.path.join(given.folder, "python_client.log")
    with suppress(OSError), open(path, "a", encoding="utf-8", errors="backslashreplace") as file:
        if not file.tell():
            os.fchmod(file.fileno(), FILE_MODE)
        file.write(line)


def main(argv: Sequence[str] | None = None) -> None:
    """Run one action. A failure exits with status 1, and wrong flags with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    given = _parse(sys.argv[1:] if argv is None else argv)
    try:
        _run(given)
        _log(given, logging.INFO, "done")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except (OSError, RuntimeError, TypeError, ValueError, *_REFUSALS) as error:
        # Scripts may look for the class's name, which the other clients print in their traces.
        cause = f"{type(error).__name__}: {error}"
        _log(given, logging.ERROR, cause)
        print(f"hashstore: {cause}", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
