"""This module runs Helm on a chart, for the tests that render one and those that run its pods."""

import json
import subprocess
from functools import cache
from pathlib import Path

import yaml

from tests.support.corpus import missing

ROOT = Path(__file__).parents[2]


@cache
def _program():
    found = subprocess.run([ROOT / "scripts/build-helm", "--find"], capture_output=True, text=True)
    if found.returncode:
        missing("Helm is not installed; scripts/build-helm builds it")
    return found.stdout.strip()


def helm(*arguments, values=None, chart=ROOT / "k8s"):
    command = [_program(), *arguments, chart, "--values", "-"]
    return subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)


def render(values=None, *options, release="search", chart=ROOT / "k8s"):
    """Return the chart's objects by kind. The server's Deployment is under "Server"."""
    done = helm("template", *options, release, values=values, chart=chart)
    assert done.returncode == 0, done.stderr
    objects = [each for each in yaml.safe_load_all(done.stdout) if each]
    return {_key(each): each for each in objects}


def _key(kubernetes_object):
    is_server = kubernetes_object["metadata"]["name"].endswith("-serve")
    return "Server" if is_server and kubernetes_object["kind"] == "Deployment" else kubernetes_object["kind"]
