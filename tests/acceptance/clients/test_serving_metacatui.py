"""`d1index serve --ui`, with a folder that is laid out as MetacatUI's is."""

import base64
import hashlib
import json
import re

import pytest

from tests.support.server import Server, no_services
from tests.support.workers import run_d1index

INDEX = (
    '<html><script>var appConfigPath = "/config/config.js";</script><body id="metacatui-app"></body></html>'
)
PUBLIC_URL = "https://example.org/data"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ui")
    files = {
        "src/index.html": INDEX,
        "src/loader.js": "//",
        "src/js/app.js": "// app",
        "src/js/.env": "hidden",
    }
    files |= {"src/config/config.js": "MetacatUI.AppConfig = {theme: 'ours'}", "outside.txt": "outside"}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "src/js/link.js").symlink_to(folder / "outside.txt")
    with Server(folder / "server", "--ui", folder, "--public-url", PUBLIC_URL) as running:
        yield running


def test_any_page_is_the_index_under_a_policy_that_allows_only_its_own_script_and_no_other_host(server):
    reply = server.http().get("/ui/view/doi:10.5072/a.b")
    script = 'var appConfigPath = "/data/ui/config/config.js";'
    assert f"<script>{script}</script>" in reply.text
    policy = reply.headers["content-security-policy"]
    assert policy.endswith(f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'")
    assert not re.search(r"\*|http", policy)


def test_the_configuration_keeps_the_operators_own_and_names_only_this_server(server):
    config = server.http().get("/ui/config/config.js").text
    assert config.startswith("MetacatUI.AppConfig = {theme: 'ours'}")
    fixed = json.loads(re.search(r"MetacatUI\.AppConfig, (.*)\);", config)[1])
    assert (fixed["root"], fixed["baseUrl"], fixed["d1CNBaseUrl"]) == ("/data/ui", PUBLIC_URL, PUBLIC_URL)
    assert set(re.findall(r'https?://[^"]*', config)) == {PUBLIC_URL}
    assert "squareMeter" in server.http().get("/ui/config/units.xml").text


def test_only_files_inside_the_copy_are_sent(server):
    assert server.http().get("/ui/js/app.js").text == "// app"
    for path in ("js/absent.js", "js/.env", "js/link.js", "js/..%2F..%2Foutside.txt", "js/%00"):
        assert server.http().get(f"/ui/{path}").status_code == 404


def test_a_folder_that_is_not_metacatui_stops_the_server_at_its_start(tmp_path):
    done = run_d1index(no_services(), "serve", "--store", tmp_path, "--ui", tmp_path)
    assert done.returncode == 2
    assert "is not a copy of MetacatUI" in done.stderr
