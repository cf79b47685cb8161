"""This module has a double of a Coordinating Node, which also plays a Member Node with objects."""

import hashlib
import threading
from datetime import UTC, datetime
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from d1index.model.access import Permission, Rule
from d1index.model.sysmeta import V2_NAMESPACE, SystemMetadata
from d1index.model.sysmeta_xml import serialize_sysmeta

COORDINATOR, SOURCE, TARGET = "urn:node:CN", "urn:node:SOURCE", "urn:node:TARGET"
PROXY_KEY = "0123456789abcdef0123456789abcdef"
PUBLIC_READ = (Rule(("public",), (Permission.READ,)),)


def subject_of(node):
    return f"CN={node},DC=dataone,DC=org"


def headers_of(node):
    """Return the headers with which the proxy passes on a node's verified certificate."""
    return {
        "X-Proxy-Key": PROXY_KEY,
        "Ssl-Client-Verify": "SUCCESS",
        "Ssl-Client-Subject-Dn": subject_of(node),
    }


def describe(pid, content, **changes):
    """Return the system metadata of a public object of SOURCE."""
    values = {
        "format_id": "application/octet-stream",
        "size": len(content),
        "checksum": hashlib.md5(content).hexdigest(),
        "checksum_algorithm": "MD5",
        "rights_holder": "CN=owner",
        "submitter": "CN=owner",
        "serial_version": 1,
        "rules": PUBLIC_READ,
        "date_uploaded": datetime(2020, 1, 1, tzinfo=UTC),
        "date_modified": datetime(2020, 1, 2, tzinfo=UTC),
        "origin_node": SOURCE,
        "authoritative_node": SOURCE,
    }
    return serialize_sysmeta(SystemMetadata(pid, **values | changes))


class Federation:
    """It answers at `url` as the Coordinating Node, and under /mn as SOURCE.

    A test fills `objects` and `documents` by pid, and `authorized` with (subject, pid). `reports` collects
    (pid, node, status, failure), and `fetched` the pids that were asked for. The calls named in `down`, such
    as "replica", answer 503. With `tls`, an SSL context, `callers` collects the client certificates' names.
    """

    def __init__(self, tls=None):
        self.objects, self.documents, self.authorized = {}, {}, set()
        self.reports, self.fetched, self.down, self.callers = [], [], set(), set()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.federation = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        root = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        self.url = f"{root}/cn"
        self.nodes = {COORDINATOR: self.url, SOURCE: f"{root}/mn", TARGET: f"{root}/unused"}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def reports_on(self, pid):
        return [report[2:] for report in self.reports if report[0] == pid]

    def node_list(self):
        nodes = "".join(
            f'<node replicate="true" synchronize="true" '
            f'type="{"cn" if node == COORDINATOR else "mn"}" state="up">'
            f"<identifier>{node}</identifier><name>n</name><description>d</description><baseURL>{url}</baseURL>"
            f'<services><service name="MNRead" version="v2" available="true"/></services>'
            f"<subject>{subject_of(node)}</subject><subject>public</subject>"
            "<contactSubject>CN=contact</contactSubject></node>"
            for node, url in self.nodes.items()
        )
        return f'<d1:nodeList xmlns:d1="{V2_NAMESPACE}">{nodes}</d1:nodeList>'.encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        federation, call, pid = self._call()
        if call in federation.down:
            self._answer(503, b"down")
        elif call == "node":
            self._answer(200, federation.node_list())
        elif call == "replicaAuthorizations":
            (subject,) = parse_qs(urlsplit(self.path).query)["targetNodeSubject"]
            self._give(b"" if (subject, pid) in federation.authorized else None, 401, "NotAuthorized")
        elif call == "replica":
            federation.fetched.append(pid)
            self._give(federation.objects.get(pid), 401, "NotAuthorized")
        else:
            self._give(federation.documents.get(pid) if call == "meta" else None, 404, "NotFound")

    def do_PUT(self):
        federation, call, pid = self._call()
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if call in federation.down:
            self._answer(503, b"down")
            return
        form = message_from_bytes(f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode() + body)
        parts = {
            part.get_param("name", header="content-disposition"): part.get_payload(decode=True).decode()
            for part in form.get_payload()
        }
        federation.reports.append((pid, parts["nodeRef"], parts["status"], parts.get("failure")))
        self._answer(200, b"")

    def _call(self):
        if hasattr(self.connection, "getpeercert"):
            self.server.federation.callers.add(self.connection.getpeercert()["subject"][-1][0][1])
        call, _, pid = urlsplit(self.path).path.partition("/v2/")[2].partition("/")
        return self.server.federation, call, unquote(pid)

    def _give(self, content, status, name):
        if content is None:
            error = f'<error name="{name}" errorCode="{status}" detailCode="0"/>'
            self._answer(status, error.encode())
        else:
            self._answer(200, content)

    def _answer(self, status, content):
        self.send_response(status)
        self.send_header("Content-Type", "text/xml")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass
