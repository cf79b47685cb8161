"""This module tries an S3 server for `doctor`. It writes a few small keys of its own, and removes them."""

import errno

from d1index.model.errors import SettingsError
from d1index.repository.direct_upload.uploads import DirectUploads
from d1index.storage.opening import open_store
from d1index.storage.settings import StoreSettings
from hashstore.interface.s3 import S3Backend, probe_conditions

_RACES = 3


def diagnose_server(settings: StoreSettings) -> tuple[bool, str]:
    """Return whether all is well, and what was found. Raises if the store cannot be written safely."""
    store = open_store(settings, read_only=True)
    assert isinstance(store.backend, S3Backend)
    said = []
    try:
        probe_conditions(store.backend.bucket, _RACES)
        said.append(f"{settings.s3_endpoint} honours conditional writes, so rival writers are kept apart.")
        capabilities = DirectUploads(store, settings).capabilities
    except PermissionError:
        if said:
            return False, f"{said[0]} These credentials may not write where direct uploads wait."
        return True, "These credentials may only read, so conditional writes were not tried."
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        if not said:
            raise SettingsError(f"{error.strerror}.") from None
        return False, f"{said[0]} {error.strerror}."
    if capabilities.tagging == "refused":
        said.append("It takes no tags, so every direct upload goes in parts.")
    if not capabilities.checks_signatures:
        said.append("It does not check signatures, so anyone who reaches it can read and write.")
    if capabilities.demands_checksum:
        said.append(
            "The bucket demands a checksum header, which Dataverse's uploaders do not send. "
            "For them, name a bucket that does not with --s3-uploads."
        )
    return capabilities.checks_signatures and not capabilities.demands_checksum, " ".join(said)
