"""This module runs docker-compose.yml on a Docker engine, and a chart's pods under podman."""

import base64
import json
import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import urllib3
import yaml

from d1index.local import free_port
from tests.support.services import unique_name, wait_until

ROOT = Path(__file__).parents[2]


def run(*command, check=True, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0 or not check, f"{command} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done


def yaml_blocks(page):
    """Return the YAML examples of a page of the manual, so that a test runs what the page says."""
    return re.findall(r"(?ms)^ *```yaml\n(.*?)^ *```", (ROOT / "docs" / page).read_text())


class ComposeSite:
    """A Compose project of its own in `folder`, with the manual's override for ontologies."""

    def __init__(self, folder):
        self.folder, self.name = folder, unique_name("d1index-test")
        self.image = f"{self.name}-worker"
        self.volume = folder / "metacat"
        self.volume.mkdir()
        self.volume.chmod(0o777)
        self.ports = {name: free_port() for name in ("BROKER_PORT", "SOLR_PORT", "SERVE_PORT")}
        self.solr_url = f"http://127.0.0.1:{self.ports['SOLR_PORT']}/solr/metacat-index"
        self.serve_url = f"http://127.0.0.1:{self.ports['SERVE_PORT']}"
        self._variables = {
            "STORE": self.volume,
            "WORKERS": 1,
            "SOLR_HEAP": "512m",
            "BROKER_PASSWORD": "",
            **self.ports,
        }
        (override,) = yaml_blocks("how-to/compose.md")
        (folder / "override.yml").write_text(override.replace("./closure", f"{folder}/closure"))

    def compose(self, *arguments, check=True, **variables):
        files = ["--file", ROOT / "docker-compose.yml", "--file", self.folder / "override.yml"]
        environ = os.environ | {name: str(value) for name, value in (self._variables | variables).items()}
        return run(
            "docker", "compose", "--project-name", self.name, *files, *arguments, env=environ, check=check
        )

    def cli(self, *arguments, options=(), **keywords):
        return self.compose("run", "--rm", "--no-TTY", *options, "cli", *arguments, **keywords)

    def state(self, service):
        (container,) = self.compose("ps", "--all", "--quiet", service).stdout.split()
        return json.loads(run("docker", "inspect", container).stdout)[0]

    def ingest(self, title):
        """Add a public package of one file, which any user may then read on the host."""
        folder = self.folder / title
        folder.mkdir()
        (folder / "counts.csv").write_text(f"site,count\n{title},3\n")
        self.cli("ingest", "/in", "--public", "--title", title, options=["--volume", f"{folder}:/in:ro"])
        self.cli("-R", "a+rX", "/var/metacat/hashstore", options=["--no-deps", "--entrypoint", "chmod"])

    def found(self, query):
        reply = urllib3.request("GET", f"{self.solr_url}/select", fields={"q": query})
        return reply.json()["response"]["numFound"]

    def empty_index(self):
        reply = urllib3.request(
            "POST", f"{self.solr_url}/update?commit=true", json={"delete": {"query": "*:*"}}
        )
        assert reply.status == 200


class Pod:
    """A workload's pod under podman, on the host's network.

    podman is no kubelet. It would run probes with programs that the image lacks, so they are taken out, and
    `passes` runs them. Claims and other volumes become the host folders that `folders` gives by volume name.
    """

    def __init__(self, template, folders, secrets=(), variables=None):
        self.name = unique_name("d1index-test")
        spec = json.loads(json.dumps(template["spec"]))
        self.container = spec["containers"][0]
        self._probes = {
            kind: self.container.pop(f"{kind}Probe", None) for kind in ("startup", "liveness", "readiness")
        }
        self._ports = {port["name"]: port["containerPort"] for port in self.container.pop("ports", [])}
        # A rootless podman may be unable to set limits.
        self.container.pop("resources", None)
        given = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", **(variables or {})}
        self.container["env"] = [each for each in self.container["env"] if each["name"] not in given]
        self.container["env"] += [{"name": name, "value": value} for name, value in given.items()]
        spec["volumes"] = [
            {"name": each["name"], "hostPath": {"path": str(folders[each["name"]])}}
            if each["name"] in folders
            else each
            for each in spec["volumes"]
        ]
        spec |= {"restartPolicy": "Never", "hostNetwork": True, "initContainers": []}
        self._objects = list(secrets)
        self._objects.append(
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": self.name}, "spec": spec}
        )
        self._container_name = f"{self.name}-{self.container['name']}"

    def __enter__(self):
        run("podman", "kube", "play", "-", input=yaml.safe_dump_all(self._objects))
        return self

    def __exit__(self, *_):
        run("podman", "kube", "down", "--force", "-", input=yaml.safe_dump_all(self._objects), check=False)

    def passes(self, kind):
        assert self._state()["Running"], self.log
        probe = self._probes[kind]
        if "exec" in probe:
            return self.execute(*probe["exec"]["command"], check=False).returncode == 0
        url = f"http://127.0.0.1:{self._ports[probe['httpGet']['port']]}{probe['httpGet']['path']}"
        try:
            return urllib3.request("GET", url, retries=False, timeout=10).status == 200
        except urllib3.exceptions.HTTPError:
            return False

    def wait_until_ready(self):
        wait_until(lambda: self.passes("readiness"), 300, "readiness")
        assert self.passes("liveness")

    def execute(self, *command, check=True):
        return run("podman", "exec", self._container_name, *command, check=check)

    def exit_status(self):
        return int(run("podman", "wait", self._container_name, timeout=600).stdout)

    def stop(self):
        """Send SIGTERM, allow the pod's 30 seconds, and return the exit status."""
        run("podman", "stop", "--time", "30", self._container_name)
        return self._state()["ExitCode"]

    @property
    def log(self):
        done = run("podman", "logs", self._container_name)
        return done.stdout + done.stderr

    def _state(self):
        return json.loads(run("podman", "inspect", self._container_name).stdout)[0]["State"]


def secret(name, **values):
    data = {key: base64.b64encode(value.encode()).decode() for key, value in values.items()}
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data}


@contextmanager
def in_podman(image, folder):
    """Copy an image from Docker to podman, and yield its repository and tag there."""
    archive, name = folder / "image.tar", f"localhost/{image}"
    run("docker", "tag", image, name)
    try:
        run("docker", "save", "--output", archive, name)
        run("podman", "load", "--input", archive)
        archive.unlink()
        yield {"repository": name, "tag": "latest", "pullPolicy": "Never"}
    finally:
        run("podman", "rmi", "--force", name, check=False)
        run("docker", "rmi", name, check=False)
