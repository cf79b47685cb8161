"""This module has the interface of a HashStore, and the factory that makes one."""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

__all__ = ["HashStore", "HashStoreFactory"]

NO_PID = "HashStoreNoPid"


class Readable(Protocol):
    """This is a binary stream, of which only `read` is needed."""

    def read(self, size: int, /) -> bytes | None: ...


# A file's path, or any binary stream.
Data = str | os.PathLike[str] | Readable


@dataclass
class ObjectMetadata:
    """This describes a stored object.

    Attributes:
        pid: Its pid, or `HashStoreNoPid` if it was stored without one.
        cid: The digest of its bytes, in the store's algorithm.
        obj_size: Its size in bytes.
        hex_digests: Its digests, by hashlib's names: `md5`, `sha256`, `sha3_256`.
    """

    pid: str
    cid: str
    obj_size: int
    hex_digests: dict[str, str]


class HashStore(ABC):
    """A HashStore keeps objects by their content, and finds them and their metadata documents by pid.

    In every method, a wrong argument raises ValueError or TypeError, and a failure of the storage OSError.
    A write to a store that was opened read-only raises PermissionError.
    """

    @staticmethod
    def version() -> str:
        """Return the version of the HashStore interface and format."""
        return "1.1.0"

    @abstractmethod
    def store_object(
        self,
        pid: str | None = None,
        data: Data | None = None,
        additional_algorithm: str | None = None,
        checksum: str | None = None,
        checksum_algorithm: str | None = None,
        expected_object_size: int | None = None,
    ) -> ObjectMetadata:
        """Store bytes under a pid. With no pid they stay untagged, and only `data` is used.

        Args:
            pid: The object's identifier.
            data: A file's path, or a binary stream.
            additional_algorithm: One more digest to compute, besides the store's default ones.
            checksum: The digest that the bytes must have, in hex.
            checksum_algorithm: The algorithm of `checksum`.
            expected_object_size: The size that the bytes must have.

        Raises:
            HashStoreRefsAlreadyExists: The pid already names these very bytes.
            PidRefsAlreadyExistsError: The pid names other bytes.
            StoreObjectForPidAlreadyInProgress: Another thread is storing or deleting the pid.
            NonMatchingObjSize, NonMatchingChecksum: The bytes are not the expected ones.
            UnsupportedAlgorithm: An algorithm is unknown.

        Example:
            cid = store.store_object("births.1", "births.csv").cid
        """

    @abstractmethod
    def tag_object(self, pid: str, cid: str) -> None:
        """Make the pid name the cid. The object need not be there yet.

        Raises:
            HashStoreRefsAlreadyExists: The pid already names this cid.
            PidRefsAlreadyExistsError: The pid names another cid.

        Example:
            store.tag_object("births.1", store.store_object(data="births.csv").cid)
        """

    @abstractmethod
    def delete_if_invalid_object(
        self,
        object_metadata: ObjectMetadata,
        checksum: str,
        checksum_algorithm: str,
        expected_file_size: int | None,
    ) -> None:
        """Raise if the size or the checksum differs, after deleting the object unless a pid names it.

        Args:
            object_metadata: What `store_object` returned.
            checksum: The expected digest, in hex.
            checksum_algorithm: The algorithm of `checksum`.
            expected_file_size: The expected size, or None to leave it unchecked.

        Raises:
            NonMatchingObjSize, NonMatchingChecksum: The bytes are not the expected ones.
            UnsupportedAlgorithm: The algorithm is unknown.
        """

    @abstractmethod
    def store_metadata(self, pid: str, metadata: Data, format_id: str | None = None) -> str:
        """Store or replace one of the pid's documents, and return its path.

        Args:
            pid: The object that the document is about. It need not be in the store.
            metadata: A file's path, or a binary stream.
            format_id: Which of the pid's documents this is. The default is the store's metadata namespace.

        Example:
            store.store_metadata("births.1", "births.sysmeta.xml")
        """

    @abstractmethod
    def retrieve_object(self, pid: str) -> io.BufferedReader:
        """Open the pid's bytes. The caller closes the stream.

        Raises:
            PidRefsDoesNotExist: The pid names no object.
            OrphanPidRefsFileFound, PidNotFoundInCidRefsFile: The pid's references are damaged.
            RefsFileExistsButCidObjMissing: The bytes are not in the store.

        Example:
            with store.retrieve_object("births.1") as stream:
                heading = stream.readline()
        """

    @abstractmethod
    def retrieve_metadata(self, pid: str, format_id: str | None = None) -> io.BufferedReader:
        """Open one of the pid's documents. The caller closes the stream.

        Args:
            pid: The object that the document is about.
            format_id: Which document to open. The default is the store's metadata namespace.

        Raises:
            ValueError: There is no such document.
        """

    @abstractmethod
    def delete_object(self, pid: str) -> None:
        """Delete the pid and all its documents, and the bytes unless another pid names them.

        Raises:
            PidRefsDoesNotExist: The pid names no object.
        """

    @abstractmethod
    def delete_metadata(self, pid: str, format_id: str | None = None) -> None:
        """Delete one of the pid's documents, or with no format id all. An absent one is no error."""

    @abstractmethod
    def get_hex_digest(self, pid: str, algorithm: str) -> str:
        """Read the pid's bytes and return their digest under `algorithm`, such as "SHA-256".

        It raises what `retrieve_object` does, and `UnsupportedAlgorithm` for an unknown algorithm.
        """


class HashStoreFactory:
    """This factory makes a store from the names of its module and class."""

    @staticmethod
    def get_hashstore(module_name: str, class_name: str, properties: Mapping[str, Any] | None = None) -> Any:
        """Import a store's class, and return an instance of it.

        Args:
            module_name: A module, such as "hashstore.filehashstore".
            class_name: A class in it, such as "FileHashStore".
            properties: The store's settings, which that class describes.

        Raises:
            ModuleNotFoundError: There is no such module.
            AttributeError: The module has no such class.

        Example:
            store = HashStoreFactory.get_hashstore("hashstore.filehashstore", "FileHashStore", properties)
        """
        return getattr(import_module(module_name), class_name)(properties=properties)
