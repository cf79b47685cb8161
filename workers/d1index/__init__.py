"""Storage and search indexing for DataONE repositories.

The names in `__all__` are the whole public surface. They load on first use, so that a command
pays only for what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "AccessChange",
    "Caller",
    "D1IndexError",
    "DataONEError",
    "IngestOptions",
    "MetadataDocument",
    "PackagePath",
    "Plugin",
    "Repository",
    "SettingsError",
    "TaskGenerator",
    "Unavailable",
    "__version__",
    "ingest",
    "open_package",
]

_HOMES = {
    "d1index.broker.generator": ("TaskGenerator",),
    "d1index.extract.plugins": ("MetadataDocument", "Plugin"),
    "d1index.model.errors": ("D1IndexError", "SettingsError", "Unavailable"),
    "d1index.repository": ("AccessChange", "Caller", "DataONEError", "Repository"),
    "d1index.repository.ingest": ("IngestOptions", "ingest"),
    "d1index.views.paths": ("PackagePath", "open_package"),
}

# A type checker sees the real names, and reports a misspelt one, because it never sees `__getattr__`.
if TYPE_CHECKING:
    from d1index.broker.generator import TaskGenerator
    from d1index.extract.plugins import MetadataDocument, Plugin
    from d1index.model.errors import D1IndexError, SettingsError, Unavailable
    from d1index.repository import AccessChange, Caller, DataONEError, Repository
    from d1index.repository.ingest import IngestOptions, ingest
    from d1index.views.paths import PackagePath, open_package
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
