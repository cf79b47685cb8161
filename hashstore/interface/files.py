"""This module offers a store's layout and back end, to code that reads, repairs or adds to its files."""

from hashstore.backend import NAMED as NAMED, Backend as Backend, KeyInfo as KeyInfo, Staged as Staged
from hashstore.commit import (
    Changes as Changes,
    commit as commit,
    has_bytes as has_bytes,
    named_by as named_by,
)
from hashstore.config import (
    CONFIG_KEY as CONFIG_KEY,
    LAYOUT_KEYS as LAYOUT_KEYS,
    StoreConfig as StoreConfig,
    store_algorithm as store_algorithm,
)
from hashstore.creation import load_config as load_config
from hashstore.disk.files import FileBackend as FileBackend
from hashstore.disk.syncing import is_local as is_local
from hashstore.layout import (
    CID_REFS as CID_REFS,
    MARKER as MARKER,
    METADATA as METADATA,
    METADATA_TMP as METADATA_TMP,
    OBJECTS as OBJECTS,
    OBJECTS_TMP as OBJECTS_TMP,
    OWN as OWN,
    OWN_TMP as OWN_TMP,
    PID_REFS as PID_REFS,
    REFS_TMP as REFS_TMP,
    Layout as Layout,
    parse_cid_ref as parse_cid_ref,
)
from hashstore.records import own_key as own_key
from hashstore.references import (
    put as put,
    release as release,
    rewrite_cid_ref as rewrite_cid_ref,
    stage_bytes as stage_bytes,
)
