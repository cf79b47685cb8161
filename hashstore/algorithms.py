"""This module knows the digest algorithms and their many spellings."""

from hashstore.filehashstore_exceptions import UnsupportedAlgorithm

# hashlib's name, and the name that DataONE and Java use.
STANDARD_NAMES = {
    "md5": "MD5",
    "sha1": "SHA-1",
    "sha256": "SHA-256",
    "sha384": "SHA-384",
    "sha512": "SHA-512",
    "sha224": "SHA-224",
    "sha512_224": "SHA-512/224",
    "sha512_256": "SHA-512/256",
    "sha3_224": "SHA3-224",
    "sha3_256": "SHA3-256",
    "sha3_384": "SHA3-384",
    "sha3_512": "SHA3-512",
    "blake2b": "BLAKE2b",
    "blake2s": "BLAKE2s",
}

# Computed for every object unless told otherwise. Only these can address a store.
DEFAULT_ALGORITHMS = ("md5", "sha1", "sha256", "sha384", "sha512")

_PUNCTUATION = str.maketrans("", "", "-_/")
_BY_BARE_NAME = {name.translate(_PUNCTUATION): name for name in STANDARD_NAMES}


def normalize_algorithm(name: str) -> str:
    """Return hashlib's name for an algorithm, however it is spelt."""
    if known := _BY_BARE_NAME.get(name.lower().translate(_PUNCTUATION)):
        return known
    raise UnsupportedAlgorithm(f"Unknown algorithm {name!r}. Known: {', '.join(STANDARD_NAMES.values())}.")
