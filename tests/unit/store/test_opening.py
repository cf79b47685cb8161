"""Opening and creating a store, through the library and through d1index's settings."""

import io
import pickle

import pytest
import yaml

import hashstore
from d1index.model.errors import SettingsError
from d1index.settings.config import Config
from d1index.storage.opening import StoreSettings, is_new, open_reader, open_store
from hashstore import HashStore, HashStoreFactory, filehashstore_exceptions
from hashstore.filehashstore import FileHashStore, Stream
from tests.support.store_sites import NAMESPACE, add, properties, read

JAVA_YAML = f"""\
# Written by the Java library \u2013 with comments and quotes
store_depth: 2
store_width: 3
store_metadata_namespace: "{NAMESPACE}"
store_algorithm: "SHA-1"
unknown_key: ignored
"""


def test_the_factory_makes_a_store_with_the_usual_attributes(tmp_path):
    root = tmp_path / "new" / "store"
    store = HashStoreFactory.get_hashstore("hashstore.filehashstore", "FileHashStore", properties(str(root)))
    assert isinstance(store, HashStore)
    assert hashstore.__version__ == store.version() == "1.1.0"
    assert (store.depth, store.width, store.algorithm, store.sysmeta_ns) == (3, 2, "sha256", NAMESPACE)
    assert store.default_algo_list == ["md5", "sha1", "sha256", "sha384", "sha512"]
    folders = [store.root, store.objects, store.metadata, store.refs, store.cids, store.pids]
    assert folders == [root / name for name in ("", "objects", "metadata", "refs", "refs/cids", "refs/pids")]
    assert all(folder.is_dir() for folder in (*folders, *(folder / "tmp" for folder in folders[1:4])))
    written = yaml.safe_load(store.hashstore_configuration_yaml.read_text())
    algorithms = ["MD5", "SHA-1", "SHA-256", "SHA-384", "SHA-512"]
    assert {"store_path": root, **written} == properties(root, store_default_algo_list=algorithms)


def test_the_factory_names_what_it_cannot_find():
    with pytest.raises(ModuleNotFoundError):
        HashStoreFactory.get_hashstore("hashstore.nothing", "FileHashStore")
    with pytest.raises(AttributeError):
        HashStoreFactory.get_hashstore("hashstore.filehashstore", "Nothing")


@pytest.mark.parametrize("name", filehashstore_exceptions.__all__)
def test_each_exception_derives_from_exception_and_carries_errors(name):
    kind = getattr(filehashstore_exceptions, name)
    error = pickle.loads(pickle.dumps(kind("message", errors=[1])))
    assert (kind.__bases__, str(error), error.errors, kind("m").errors) == (
        (Exception,),
        "message",
        [1],
        None,
    )


@pytest.mark.parametrize(
    "change",
    [
        *({"store_depth": value} for value in (None, "deep", -1, 2.5, 10**9)),
        *({"store_algorithm": value} for value in (None, "SHA3-256", "MD2")),
        *({"store_file_mode": value} for value in (640, "rw", 0o040)),
        {"store_path": None},
    ],
)
def test_wrong_properties_create_nothing(tmp_path, change):
    with pytest.raises(ValueError, match=r"store_|algorithm|mode"):
        FileHashStore(properties(tmp_path / "store", **change))
    assert list(tmp_path.iterdir()) == []


def test_missing_properties_are_refused(tmp_path):
    for given in (None, {}, "text"):
        with pytest.raises(ValueError, match="must be a dict"):
            FileHashStore(given)
    for key in properties(tmp_path):
        with pytest.raises(KeyError, match=key):
            FileHashStore({name: value for name, value in properties(tmp_path).items() if name != key})


def test_properties_must_agree_with_the_store(tmp_path):
    FileHashStore(properties(tmp_path))
    with pytest.raises(ValueError, match=r"store_width was given as 1, but .*hashstore\.yaml has 2"):
        FileHashStore(properties(tmp_path, store_width=1))


def test_a_store_that_has_lost_its_settings_is_not_given_new_ones(tmp_path):
    (tmp_path / "refs").mkdir()
    with pytest.raises(RuntimeError, match=r"no hashstore\.yaml"):
        FileHashStore(properties(tmp_path))
    with pytest.raises(FileNotFoundError, match="no HashStore"):
        FileHashStore.open(tmp_path)
    with pytest.raises(SettingsError, match=r"no hashstore\.yaml"):
        open_store(StoreSettings(store=str(tmp_path)), create=True)
    assert [path.name for path in tmp_path.iterdir()] == ["refs"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_however_they_were_saved(tmp_path, encoding):
    (tmp_path / "hashstore.yaml").write_text(JAVA_YAML, encoding, newline="\r\n")
    store = FileHashStore.open(tmp_path)
    assert (store.depth, store.width, store.algorithm, store.sysmeta_ns) == (2, 3, "sha1", NAMESPACE)


@pytest.mark.parametrize("text", ["", "a: [", "- list", "store_depth: 3", "- " * 2000])
def test_unusable_settings_are_named(tmp_path, text):
    (tmp_path / "hashstore.yaml").write_text(text)
    with pytest.raises(SettingsError, match=r"hashstore\.yaml cannot be used"):
        open_reader(StoreSettings(store=str(tmp_path)))


def test_a_store_can_be_sent_to_another_process(tmp_path):
    store = FileHashStore(properties(tmp_path))
    add(store, "a", b"bytes")
    assert read(pickle.loads(pickle.dumps(store)), "a") == b"bytes"


def test_a_stream_can_be_read_twice_and_is_put_back():
    source = io.BytesIO(b"bytes")
    source.seek(2)
    stream = Stream(source)
    assert list(stream) == list(stream) == [b"bytes"]
    stream.close()
    assert source.tell() == 2
    with pytest.raises(ValueError, match="neither"):
        Stream("/no/such/file")


def test_no_store_is_a_settings_error_and_creates_nothing(tmp_path):
    with pytest.raises(SettingsError, match="D1INDEX_STORE"):
        open_reader(StoreSettings())
    for opener in (open_reader, open_store):
        with pytest.raises(SettingsError, match=r"hashstore\.yaml is missing"):
            opener(StoreSettings(store=str(tmp_path)))
    assert list(tmp_path.iterdir()) == []


def test_inherited_settings_must_agree_with_the_store(tmp_path):
    store = open_store(StoreSettings(store=str(tmp_path / "store")), create=True)
    assert (store.depth, store.width, store.algorithm, store.sysmeta_ns) == (3, 2, "sha256", NAMESPACE)

    def reader(line):
        (tmp_path / "p").write_text(f"storage.hashstore.rootDirectory={store.root}\nstorage.hashstore.{line}")
        return open_reader(Config({"config": str(tmp_path / "p")}, {}).load(StoreSettings))

    reader("fileNameAlgorithm=SHA-256").check()
    for line, message in (
        ("directory.depth=2", "depth is set to 2, but .* has 3"),
        ("fileNameAlgorithm=MD5", "MD5, but .* has SHA-256"),
        ("defaultNamespace=other", "other, but .* has https:"),
    ):
        with pytest.raises(SettingsError, match=message):
            reader(line)


def test_a_store_that_this_user_cannot_look_into_is_not_taken_for_absent(tmp_path, monkeypatch):
    def refuse(path, *_, **__):
        raise PermissionError(13, "Permission denied", path)

    # The tests may run as root, whom no mode keeps out.
    with monkeypatch.context() as patch:
        for call in ("scandir", "stat", "open"):
            patch.setattr(f"os.{call}", refuse)
        with pytest.raises(SettingsError, match="cannot be read: Permission denied"):
            is_new(StoreSettings(store=str(tmp_path)))
