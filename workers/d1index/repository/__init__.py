"""This package is the write side: objects, transactions and events. Start at `Repository`, in core.py."""

from d1index.repository.access import AccessChange, AccessReport
from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.errors import (
    DataONEError,
    IdentifierNotUnique,
    InsufficientResources,
    InvalidRequest,
    InvalidSystemMetadata,
    InvalidToken,
    NotAuthorized,
    NotFound,
    ServiceFailure,
)
from d1index.repository.log_records import LogRecord
from d1index.repository.objects import ANNOTATIONS_FORMAT_ID
from d1index.repository.reading import Page
from d1index.repository.settings import WriteSettings
from d1index.repository.summary import Summary
from d1index.repository.transaction import Transaction
from d1index.repository.uploads import Stored, Upload

__all__ = [
    "ANNOTATIONS_FORMAT_ID",
    "AccessChange",
    "AccessReport",
    "Caller",
    "DataONEError",
    "IdentifierNotUnique",
    "InsufficientResources",
    "InvalidRequest",
    "InvalidSystemMetadata",
    "InvalidToken",
    "LogRecord",
    "NotAuthorized",
    "NotFound",
    "Page",
    "Repository",
    "ServiceFailure",
    "Stored",
    "Summary",
    "Transaction",
    "Upload",
    "WriteSettings",
]
