"""This module turns a listed source into a package's objects, for a store and a node alike."""

import hashlib

from d1index.model.errors import SettingsError
from d1index.repository.errors import IdentifierNotUnique, InvalidRequest
from d1index.repository.ingest.assembly import Assembly
from d1index.repository.ingest.bag import PAYLOAD, open_bag
from d1index.repository.ingest.citation import find_citation
from d1index.repository.ingest.destination import Destination, PackageFile
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import composed, file_name
from d1index.repository.ingest.previous import Previous
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.restoring import Restoration
from d1index.repository.ingest.science import find_science
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.staging import Stager
from d1index.settings.config import flag_of

_ONLY_FOR_NEW_PIDS = ("metadata", "title", "creator", "pid", "series_id")


class Preparation:
    """One package in the making. Whatever can be refused without reading the data is refused at once."""

    def __init__(self, destination: Destination, source: Source, options: IngestOptions) -> None:
        self._destination, self._source, self._options = destination, source, options
        self._bag = bag = open_bag(source)
        self.files = bag.files() if bag else source.items
        self._restoration, self._science = None, None
        if bag and bag.has_pids and not (options.new_pids or options.update):
            for name in _ONLY_FOR_NEW_PIDS:
                if getattr(options, name):
                    raise SettingsError(f"This bag keeps its pids, so {flag_of(name)} needs --new-pids.")
            self._restoration = Restoration(destination, source, bag, options)
            return
        tags = [item for item in bag.tags if item.path.count("/") < 2] if bag else []
        self._science = find_science(destination, source, self.files, tags, options)
        if not (self.files or self._science or options.title):
            raise InvalidRequest(f"{source.name} holds no files. For an empty package, give --title.")
        used = self._science and self._science.name
        source.leave_out(
            [i.path for i in tags if file_name(i.path) != used], "it is outside the bag's payload"
        )

    @property
    def keeps_pids(self) -> bool:
        """Whether the source is a bag whose objects keep their pids."""
        return self._restoration is not None

    def request(self, asked: object) -> str:
        """Return a digest of the files and of what is `asked`. Two runs share it if one repeats the other."""
        digest = hashlib.sha256(repr((asked, self._science)).encode(errors="surrogatepass"))
        for item in self._source.items:
            digest.update(f"{item.path}\n{item.stamp}\n".encode())
        return digest.hexdigest()

    def assemble(self, stager: Stager) -> IngestReport:
        """Read the files, and enter the package's objects in the destination."""
        if self._restoration:
            return self._restoration.run(stager)
        destination, options, bag, science = self._destination, self._options, self._bag, self._science
        previous = Previous(destination, options.update) if options.update else None
        if options.pid and destination.is_taken(options.pid):
            raise IdentifierNotUnique(f"{options.pid} is already in use. Choose another pid.", options.pid)
        # The science metadata goes in first, so that --link never ties the store to a file that people edit.
        assembly = Assembly(destination, options, previous, stager.stage_bytes)
        title = (bag and bag.labels("bag-info.txt").get("title")) or self._source.name
        assembly.describe_with(science, title, None if science else find_citation(self._source, self.files))
        members = previous.files if previous else {}
        olds = {item.path: members.get(composed(item.path)) for item in self.files}
        likely = {path: old.content for path, old in olds.items() if old and old.content}
        # A node may know an old file only by another checksum than ours.
        algorithms = {name for content in likely.values() for name in content.digests}
        staged = stager.stage(
            self._source, self.files, algorithms.union(bag.algorithms if bag else ()), likely
        )
        if bag:
            bag.verify({PAYLOAD + path: each.content.digests for path, each in staged.items()})
        for path, each in staged.items():
            if not (science and path == science.path):
                assembly.add(PackageFile(path, each.content, each.format_id))
        assembly.finish(dropped={member.name for member in previous.data} if previous else ())
        return assembly.report
