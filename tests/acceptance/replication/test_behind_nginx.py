"""One server replicates from another, each behind nginx with our configuration and real client certificates.

D1INDEX_TEST_NGINX names the nginx program.
"""

import os
import ssl
import subprocess
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

from d1index.local import free_port
from d1index.local.process import Process
from d1index.local.service import port_answers
from tests.support.federation import (
    COORDINATOR,
    PROXY_KEY,
    SOURCE,
    TARGET,
    Federation,
    describe,
    headers_of,
    subject_of,
)
from tests.support.server import ADMINISTRATOR, Server, segment
from tests.support.services import wait_until

pytestmark = pytest.mark.peer

CONFIGURATION = Path(__file__).parents[3] / "deploy/nginx/d1index.conf"


def issue(folder, name, subject, *options):
    files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    subprocess.run(
        [*command, *files, "-subj", subject, *options], cwd=folder, check=True, capture_output=True
    )


@pytest.fixture
def certificates(tmp_path):
    issue(tmp_path, "dataone-ca", "/CN=authority")
    signed = ["-CA", "dataone-ca.pem", "-CAkey", "dataone-ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue(tmp_path, "server", "/CN=server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    for node in (COORDINATOR, SOURCE, TARGET):
        issue(tmp_path, node, f"/DC=org/DC=dataone/CN={node}", *signed)
    return tmp_path


def behind_nginx(stack, folder, federation, node):
    """Start a server and its proxy, and list the proxy's address at the Coordinating Node."""
    settings = {
        "D1INDEX_COORDINATING_NODE": federation.url,
        "D1INDEX_NODE_ID": node,
        "D1INDEX_PROXY_KEY": PROXY_KEY,
        "D1INDEX_REPLICA_QUOTA": str(2**30),
        "D1INDEX_REPLICATION_CERTIFICATE": f"{folder}/{node}.pem",
        "D1INDEX_REPLICATION_KEY": f"{folder}/{node}.key",
        "D1INDEX_REPLICATION_CA_FILE": f"{folder}/dataone-ca.pem",
    }
    server, port = stack.enter_context(Server(folder / node[9:], env=settings)), free_port()
    site = CONFIGURATION.read_text().replace("/etc/d1index/tls", str(folder)).replace("CHANGE-ME", PROXY_KEY)
    site = site.replace("listen 443", f"listen 127.0.0.1:{port}").replace(":8090", f":{server.port}")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {server.folder}/{kind};" for kind in kinds)
    whole = (
        f"daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {scratch} {site} }}"
    )
    (server.folder / "nginx.conf").write_text(whole)
    command = [os.environ["D1INDEX_TEST_NGINX"], "-p", server.folder, "-c", "nginx.conf", "-e", "stderr"]
    proxy = Process(command, server.folder / "nginx.log")
    stack.callback(proxy.close)
    proxy.start()
    wait_until(lambda: port_answers(port), what="nginx")
    federation.nodes[node] = f"https://127.0.0.1:{port}/d1/mn"
    return server


def client(folder, node=None):
    context = ssl.create_default_context(cafile=folder / "dataone-ca.pem")
    if node:
        context.load_cert_chain(folder / f"{node}.pem", folder / f"{node}.key")
    return httpx.Client(verify=context, trust_env=False, timeout=60)


def test_a_private_object_travels_between_nodes_that_know_each_other_by_certificate(certificates):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificates / "dataone-ca.pem")
    tls.load_cert_chain(certificates / "server.pem", certificates / "server.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    pid, content = "doi:10.1/é", bytes(range(256)) * 20_000
    with ExitStack() as stack:
        federation = stack.enter_context(Federation(tls))
        source, target = (behind_nginx(stack, certificates, federation, node) for node in (SOURCE, TARGET))
        coordinator = stack.enter_context(client(certificates, COORDINATOR))
        stranger = stack.enter_context(client(certificates))
        at_source, at_target = (f"{federation.nodes[node]}/v2" for node in (SOURCE, TARGET))
        files = {"sysmeta": describe(pid, content, rules=()), "object": content}
        source.http(ADMINISTRATOR).post("/d1/mn/v2/object", data={"pid": pid}, files=files).raise_for_status()

        document = coordinator.get(f"{at_source}/meta/{segment(pid)}").raise_for_status().content
        request = {"files": {"sysmeta": document}, "data": {"sourceNode": SOURCE}}
        # The proxy replaces the headers that a client sends, even with the right key.
        assert (
            stranger.post(f"{at_target}/replicate", **request, headers=headers_of(COORDINATOR)).status_code
            == 401
        )
        coordinator.post(f"{at_target}/replicate", **request).raise_for_status()
        assert wait_until(lambda: federation.reports_on(pid))[0][0] == "failed"

        federation.authorized.add((subject_of(TARGET), pid))
        coordinator.post(f"{at_target}/replicate", **request).raise_for_status()
        assert wait_until(lambda: federation.reports_on(pid)[1:]) == [("completed", None)]
        assert target.http(ADMINISTRATOR).get(f"/d1/mn/v2/object/{segment(pid)}").content == content
        assert stranger.get(f"{at_target}/object/{segment(pid)}").status_code == 401
        assert f"<subject>{subject_of(TARGET)}<" in stranger.get(f"{at_target}/node").text
        assert federation.callers == {SOURCE, TARGET}
