import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.objects import OWNER
from tests.support.server import Server, no_services, segment

PAGE = Path(__file__).resolve().parents[3] / "docs/how-to/releases.md"
WORKFLOW = re.search(r"```yaml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
STEP = yaml.safe_load(WORKFLOW)["jobs"]["publish"]["steps"][-1]
SERIES = "urn:uuid:0b9c7a3e-5a54-4c0b-9d3e-0d6f5d1c2a10"
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def test_the_workflow_fits_githubs_schema_and_its_script_passes_shellcheck(tmp_path):
    (tmp_path / "dataone.yml").write_text(WORKFLOW)
    schema = ["check-jsonschema", "--builtin-schema", "vendor.github-workflows", tmp_path / "dataone.yml"]
    subprocess.run(schema, env={**os.environ, "PATH": PATH}, check=True)
    subprocess.run(
        ["shellcheck", "--shell=bash", "-"], input=STEP["run"].encode(), env={"PATH": PATH}, check=True
    )


@pytest.mark.peer
def test_the_workflow_passes_actionlint():
    subprocess.run([os.environ["D1INDEX_TEST_ACTIONLINT"], "-"], input=WORKFLOW.encode(), check=True)


def test_each_release_becomes_the_next_version_of_one_package(tmp_path):
    (checkout := tmp_path / "kelp").mkdir()
    git = ["git", "-C", checkout, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)

    def release(node, tag, files):
        for name, text in files.items():
            (checkout / name).parent.mkdir(exist_ok=True)
            (checkout / name).write_text(text)
        subprocess.run([*git, "add", "."], check=True)
        subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", tag], check=True)
        context = {
            "vars.DATAONE_NODE": node.base_url,
            "vars.DATAONE_SERIES_ID": SERIES,
            "secrets.DATAONE_TOKEN": node.token(OWNER),
            "github.event.release.tag_name": tag,
        }
        env = {name: context[value.strip("${} ")] for name, value in STEP["env"].items()}
        env |= {"RUNNER_TEMP": str(tmp_path), "GITHUB_STEP_SUMMARY": str(tmp_path / "summary")}
        env |= {"GITHUB_REPOSITORY": "example/kelp", "XDG_STATE_HOME": str(tmp_path), "PATH": PATH}
        # This is how GitHub runs a step that names bash.
        command = ["bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", STEP["run"]]
        env = {**os.environ, **no_services(), **env}
        return subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)

    def members(node, package):
        listed = node.http().get(f"/d1/api/v1/packages/{segment(package)}/members").json()
        return listed["package"], {each["name"]: each["pid"] for each in listed["members"] if "pid" in each}

    files = {"a.csv": "1", "b.csv": "1", ".github/x.yml": "", "CITATION.cff": "title: Kelp counts\n"}
    with Server(tmp_path / "node") as node:
        for tag, changed in (("v1.0", files), ("v1.1", {"b.csv": "2"})):
            done = release(node, tag, changed)
            assert done.returncode == 0, done.stderr
        (_, first), (latest, second) = members(node, f"{SERIES}/v1.0"), members(node, SERIES)
        assert (latest, set(second)) == (f"{SERIES}/v1.1", {"a.csv", "b.csv", "CITATION.cff"})
        assert (first["a.csv"] == second["a.csv"], first["b.csv"] == second["b.csv"]) == (True, False)
        eml = node.http().get(f"/d1/api/v1/packages/{segment(SERIES)}/files/.metadata/science-metadata.xml")
        assert "<title>Kelp counts</title>" in eml.text

        again = release(node, "v1.1", {})
        assert (again.returncode, "already in use" in again.stderr) == (1, True)
        assert members(node, SERIES)[0] == latest
