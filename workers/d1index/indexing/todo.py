"""Every step of a batch returns a `Todo`: the work that the step leaves for later steps."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from d1index.indexing.edit import Edits


@dataclass(slots=True)
class Todo:
    """The work that is left in a batch. `Batch.finish` does it in the order of these fields."""

    series: dict[str, set[str]] = field(default_factory=dict)
    """Names that may be series ids, each with any sources whose claims must go to its current version."""
    maps: set[str] = field(default_factory=set)
    """Maps whose list of missing members may have changed."""
    last_edits: Edits = field(default_factory=dict)
    """The edits of sources' own documents, which record that all their claims are in the index."""
    created: set[str] = field(default_factory=set)
    """Pids that became real documents, and may have been withdrawn in that moment."""
    withdrawn: set[str] = field(default_factory=set)
    """Pids that are on the list of withdrawn pids, and leave it if their files have gone."""
    stale: set[str] = field(default_factory=set)
    """Pids that changed in the store while they were being indexed, and need a new task."""
    damaged: set[str] = field(default_factory=set)
    """Sources that could not be read, and need a task unless they have had one."""
    recheck_series: bool = False
    """Work out a series' links again even if they are on the right version: a task was interrupted."""
    too_heavy: bool = False
    """Some edits were left out, because they are too much for a light batch."""

    def add_series(self, names: Iterable[str | None], sources: Iterable[str] = ()) -> None:
        """Note names that may be series ids. None is passed over."""
        for name in filter(None, names):
            self.series.setdefault(name, set()).update(sources)

    def add(self, other: "Todo") -> None:
        """Take on the work of `other` as well."""
        for name, sources in other.series.items():
            self.add_series([name], sources)
        self.maps |= other.maps
        self.last_edits |= other.last_edits
        self.created |= other.created
        self.withdrawn |= other.withdrawn
        self.stale |= other.stale
        self.damaged |= other.damaged
        self.recheck_series |= other.recheck_series
        self.too_heavy |= other.too_heavy
