"""This package makes packages of folders, archives, bags and remotes. See docs/how-to/ingest.md."""

import os
from typing import IO

from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.ingest.adding import add_files
from d1index.repository.ingest.archives import open_archive
from d1index.repository.ingest.destination import PackageFile
from d1index.repository.ingest.opening import open_source, vetted
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.report import IngestReport, Member
from d1index.repository.ingest.run import Ingestion
from d1index.repository.rules import check_submitter

__all__ = ["IngestOptions", "IngestReport", "Member", "PackageFile", "add_files", "ingest", "ingest_archive"]


def ingest(
    repository: Repository,
    caller: Caller,
    source: str | os.PathLike[str],
    options: IngestOptions | None = None,
) -> IngestReport:
    """Make a package of a file, a folder, an archive, a bag or an rclone remote, in one transaction.

    The report has the resource map's pid in `package`, and the `members`.

    Args:
        repository: Where the package goes.
        caller: Who submits it.
        source: A path, or an rclone `remote:path`.
        options: Its metadata, access rules and so on.

    Raises:
        SettingsError: The source cannot be used, or the options do not fit it.
        DataONEError: The package is refused, as for a pid that is taken.

    Example:
        with Repository.open("/srv/store") as repository:
            report = ingest(repository, repository.operator, "survey/", IngestOptions(public=True))
        print(report.package)
    """
    options = options or IngestOptions()
    with open_source(os.fspath(source), options, repository.settings) as listed:
        return Ingestion(repository, caller, listed, options).run()


def ingest_archive(
    repository: Repository,
    caller: Caller,
    archive: IO[bytes],
    name: str = "package.zip",
    options: IngestOptions | None = None,
) -> IngestReport:
    """Make a package of one zip or tar, given as a seekable file, in one transaction.

    It is safe for an archive from a stranger. Of `options`, never let one set `metadata`, `elsewhere` or
    `check`, which name files and programs on this machine. A refusal is a `DataONEError`, or for options
    that do not fit a `SettingsError`.
    """
    options = options or IngestOptions()
    check_submitter(repository.settings, caller)
    source = open_archive(archive, name, None, repository.settings, options.name_encoding)
    with vetted(source, options) as listed:
        return Ingestion(repository, caller, listed, options).run()
