"""This package is the read-only SFTP server of `d1index sftp`."""

import warnings

# Importing asyncssh makes cryptography warn of ciphers that we do not offer, in the middle of our JSON log.
warnings.filterwarnings("ignore", message=".* deprecated", module=r"asyncssh\.")
