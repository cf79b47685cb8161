"""This module holds what a caller may say about an ingest."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from d1index.model.access import PUBLIC, Permission
from d1index.model.errors import SettingsError
from d1index.model.identifiers import pid_fault
from d1index.repository.access import AccessChange
from d1index.settings.config import flag_of

StageCallback = Callable[[str, int, int], None]
"""Is told the stage, how much is done, and the total: `files` and `uploads` in bytes, or `objects`."""


@dataclass(frozen=True, kw_only=True)
class IngestOptions:
    """These are the options of `ingest`. Most are the flag of `d1index ingest` with the same name.

    Attributes:
        metadata: The file of science metadata. Without it, one is found in the source, or EML is written.
        metadata_format: That file's format id, if it is not to be detected.
        title: The title in the EML that is written. The default is the source's name.
        creator: The creators in the EML that is written.
        public: True lets everyone read, and False revokes that. None leaves it to `grant`, and in an
            update to the previous version.
        grant: From subject to `read`, `write` or `changePermission`.
        rights_holder: The owner. The default is the caller.
        pid: The package's pid. The default is a new UUID.
        series_id: The package's series id. The default is a new UUID.
        update: The package or series of which this is the next version.
        new_pids: Make a new package of a bag's files, whatever pids it has.
        exclude: Patterns for the names or paths of files and folders to leave out.
        elsewhere: A table of files that are held elsewhere. The default is held-elsewhere.csv.
        unpack: False keeps an archive as one file.
        name_encoding: The encoding of an archive's names that are not UTF-8.
        check: Commands to run on each file. A failure refuses the package.
        link: Make hard links, not copies, where possible. The files must never change afterwards.
        to: The label of one of several stores.
        dry_run: Read and check everything, and write nothing.
        progress: A function that is called with the stage, how much is done, and the total.

    Raises:
        SettingsError: A value is wrong, or two contradict each other.
        InvalidRequest: A subject or a permission cannot be one.

    Example:
        IngestOptions(title="Kelp survey", creator=["Kelp project"], public=True, exclude=["*.tmp"])
    """

    metadata: str | os.PathLike[str] | None = None
    metadata_format: str | None = None
    title: str | None = None
    creator: Sequence[str] = ()
    # None leaves it to `grant`, and in an update to the previous version. False revokes the public's access.
    public: bool | None = None
    grant: Mapping[str, Permission | str] = field(default_factory=dict)
    rights_holder: str | None = None
    pid: str | None = None
    series_id: str | None = None
    update: str | None = None
    new_pids: bool = False
    exclude: Sequence[str] = ()
    elsewhere: str | os.PathLike[str] | None = None
    unpack: bool = True
    name_encoding: str | None = None
    check: Sequence[str] = ()
    link: bool = False
    to: str | None = None
    dry_run: bool = False
    progress: StageCallback | None = field(default=None, repr=False)
    access: AccessChange = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("creator", "exclude", "check"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, (value,))
        for name in ("pid", "series_id"):
            if (value := getattr(self, name)) is not None and (fault := pid_fault(value)):
                raise SettingsError(f"{flag_of(name)} {value[:100]!r} cannot be an identifier: {fault}.")
        if any(not text.strip() for text in (self.title or "x", *self.creator)):
            raise SettingsError("Neither --title nor --creator may be blank.")
        if self.metadata_format and not self.metadata:
            raise SettingsError("--metadata-format needs --metadata.")
        try:
            b"a".decode(self.name_encoding or "ascii")
        except (LookupError, ValueError):
            raise SettingsError(f"{self.name_encoding!r} is not an encoding of names. Try cp850.") from None
        if self.public not in (True, False, None):
            raise SettingsError(f"public must be True, False or None, not {self.public!r}.")
        revoke = {} if self.public or self.public is None else {PUBLIC: Permission.READ}
        if revoke and PUBLIC in self.grant:
            raise SettingsError("public is false, so the public cannot also be granted a permission.")
        grant = {PUBLIC: Permission.READ, **self.grant} if self.public else self.grant
        object.__setattr__(self, "access", AccessChange(grant, revoke, rights_holder=self.rights_holder))
