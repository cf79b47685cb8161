"""Buckets on the local Ceph gateway, and a proxy that makes it behave as other servers do."""

import http.client
import secrets
import threading
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import yaml
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from d1index.storage.settings import StoreSettings
from hashstore.s3.bucket import Bucket, Server
from hashstore.s3hashstore import S3HashStore
from tests.support.ceph import Gateway
from tests.support.store_sites import properties


@dataclass
class S3Site:
    """One store's place on S3. It has the methods of a `FolderSite`."""

    gateway: Gateway
    url: str
    options: dict = field(default_factory=dict)

    @classmethod
    def in_new_bucket(cls, gateway):
        site = cls(gateway, f"s3://test-{secrets.token_hex(6)}")
        site.bucket.call("create_bucket")
        return site

    @property
    def bucket(self):
        gateway = self.gateway
        return Bucket(self.url, Server(gateway.url, "us-east-1", gateway.access_key, gateway.secret_key))

    @property
    def access(self):
        keys = {"s3_access_key": self.gateway.access_key, "s3_secret_key": self.gateway.secret_key}
        return {"s3_endpoint": self.gateway.url, **keys, **self.options}

    @property
    def values(self):
        """Its entry in a stores file."""
        return {"store": self.url, **self.access}

    @property
    def settings(self):
        return StoreSettings(**self.values)

    @property
    def env(self):
        return {f"D1INDEX_{name.upper()}": str(value) for name, value in self.values.items()}

    def create(self, **changes):
        return S3HashStore(properties(self.url, **self.access, **changes))

    def open(self, host=0, read_only=False):
        return S3HashStore.open(self.url, read_only, **self.access)

    def another(self, name):
        return replace(self, url=f"{self.url}-{name}")

    def below(self, name):
        return replace(self, url=f"{self.url}/{name}")

    def having(self, **options):
        return replace(self, options=self.options | options)

    def through(self, proxy):
        return self.having(s3_endpoint=proxy.url)


def write_stores_file(path, default=None, **stores):
    """Write a stores file of folders and `S3Site`s, and return the variable that names it."""
    entries = {label: getattr(place, "values", {"store": str(place)}) for label, place in stores.items()}
    path.write_text(yaml.safe_dump({"stores": entries} | ({"default": default} if default else {})))
    return {"D1INDEX_STORES_FILE": str(path)}


@dataclass
class Seen:
    """A request on its way through a `Quirks` proxy. Header names are in lower case."""

    method: str
    path: str
    query: dict
    headers: dict
    # Set it to break the connection after that many bytes of the gateway's answer.
    cut_after: int | None = None

    @property
    def is_presigned(self):
        return "X-Amz-Signature" in self.query


class Quirks(ThreadingHTTPServer):
    """Passes requests to the gateway. `quirk(seen)` may change headers, or return a status and a code."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, gateway, quirk):
        super().__init__(("127.0.0.1", 0), _Passing)
        self.gateway, self.quirk = gateway, quirk
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Passing(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def pass_on(self):
        gateway, parts = self.server.gateway, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items() if name.lower() != "expect"}
        seen = Seen(self.command, parts.path, parse_qs(parts.query, keep_blank_values=True), headers)
        if refusal := self.server.quirk(seen):
            content = f"<Error><Code>{refusal[1]}</Code></Error>".encode()
            return self.answer(refusal[0], {"Content-Length": len(content)}, content)
        if headers.pop("authorization", None):
            request = AWSRequest(self.command, self.server.url + self.path, headers, body)
            SigV4Auth(Credentials(gateway.access_key, gateway.secret_key), "s3", "us-east-1").add_auth(
                request
            )
            headers = dict(request.headers)
        connection = http.client.HTTPConnection(urlsplit(gateway.url).netloc, timeout=120)
        connection.request(self.command, self.path, body, headers)
        reply = connection.getresponse()
        content = reply.read()
        connection.close()
        dropped = ("connection", "transfer-encoding")
        sent = {name: value for name, value in reply.getheaders() if name.lower() not in dropped}
        sent.setdefault("Content-Length", len(content))
        self.close_connection = seen.cut_after is not None
        if seen.cut_after != 0:
            self.answer(reply.status, sent, content[: seen.cut_after])
        return None

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = pass_on

    def answer(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    def log_message(self, *_):
        pass
