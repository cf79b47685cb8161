"""`d1index sftp` serves packages over read-only SFTP."""

import argparse
import asyncio

from d1index.settings.config import Config, add_flags
from d1index.sftp.login import Accounts
from d1index.sftp.server import serve
from d1index.sftp.settings import SftpSettings
from d1index.storage.opening import StoreSettings
from d1index.views.packages import Packages, ViewSettings
from d1index.web.settings import AuthenticationSettings
from d1index.web.state import AppState

EXAMPLE = "d1index sftp --store /var/metacat/hashstore --token-keys cn.pem --ssh-keys ssh-keys.txt"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", dest="sftp_host", metavar="ADDRESS", help="Listen here (default: loopback)")
    parser.add_argument("--port", dest="sftp_port", metavar="N", help="Listen on this port (default: 2222)")
    add_flags(parser, SftpSettings, AuthenticationSettings, StoreSettings, ViewSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    settings, packages = config.load(SftpSettings), Packages.from_config(config)
    accounts = Accounts(AppState(packages.repository, config), settings)
    asyncio.run(serve(packages, accounts, settings))
    return 0
