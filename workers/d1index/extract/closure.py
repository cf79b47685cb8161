"""This module reads and writes the ontology closure: for each IRI, the others that it is also found by.

The file is gzipped JSON. `iris` lists every IRI once, and `expansions` gives for each, as a string,
the positions of those it expands to. Strings stay small in memory, and are split only when asked for.
"""

import gzip
import zlib
from collections.abc import Iterable, Mapping, Sequence

import orjson

from d1index.model.errors import SettingsError

_FORMAT = "d1index-closure"
_VERSION = 1


class Closure:
    """A closure expands annotations to their broader terms. An empty one leaves them as they are."""

    def __init__(self, iris: Sequence[str] = (), expansions: Sequence[str] = ()) -> None:
        self._iris = iris
        self._expansions = dict(zip(iris, expansions, strict=True))

    def __len__(self) -> int:
        return len(self._iris)

    def expand(self, annotations: Iterable[str]) -> list[str]:
        """Return the annotations and all that they expand to, sorted. An unknown one stands for itself."""
        found = set(annotations)
        positions = set(" ".join([self._expansions.get(iri, "") for iri in found]).split())
        found.update([self._iris[int(position)] for position in positions])
        return sorted(found)


def dump_closure(expansions: Mapping[str, set[str]]) -> bytes:
    """Return the file's bytes, which are the same for the same expansions."""
    iris = sorted(set(expansions).union(*expansions.values()))
    position = {iri: index for index, iri in enumerate(iris)}
    rows = [" ".join([str(position[other]) for other in sorted(expansions.get(iri, ()))]) for iri in iris]
    document = {"format": _FORMAT, "version": _VERSION, "iris": iris, "expansions": rows}
    return gzip.compress(orjson.dumps(document), mtime=0)


def load_closure(content: bytes, origin: str) -> Closure:
    """Return the closure in a file's bytes. Raises `SettingsError`, which names the file as `origin`."""
    way_out = "Build it from your OWL files with `d1index ontologies`."
    try:
        document = orjson.loads(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
        if document["format"] != _FORMAT:
            raise ValueError
        if document["version"] != _VERSION:
            raise SettingsError(f"The closure {origin} was made by another version of d1index. {way_out}")
        return Closure(document["iris"], document["expansions"])
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError):
        raise SettingsError(f"{origin} is not an ontology closure, or is damaged. {way_out}") from None
