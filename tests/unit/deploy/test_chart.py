"""The Helm chart, rendered by Helm and held against the Kubernetes schemas. No cluster takes part."""

import os
import subprocess
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft4Validator
from kubernetes_validate import validate

from d1index import __version__
from tests.support.chart import helm, render
from tests.support.launch_settings import parse_launch

# The first test may have to wait for scripts/test to finish building Helm.
pytestmark = pytest.mark.timeout(1800)

CUSTOM_KINDS = {"ScaledObject", "TriggerAuthentication", "PodMonitor"}
IN_PARTS = {
    "enabled": True,
    "direct": True,
    "parts": 3,
    "workClaim": "work",
    "args": ["--format-id", "a b $HOME"],
}
EVERYTHING = {
    "image": {"repository": "example/d1index", "tag": 20250101, "pullSecrets": [{"name": "pull"}]},
    "store": {"existingClaim": "cephfs", "subPath": "site: one"},
    "broker": {"url": "amqps://mq.example.org:5671/", "queue": "007", "ca": {"name": "mq-ca"}},
    "solr": {"secret": {"name": "solr-user"}, "ca": {"name": "solr-ca"}},
    "ontologies": {"volume": {"configMap": {"name": "closure"}}},
    "settings": {"commit-within": 1000000, "batch_seconds": 0.5, "resolve-host": 'a"b: {c}'},
    "extraEnv": [{"name": "D1INDEX_LEGACY_TOKEN", "valueFrom": {"secretKeyRef": {"name": "t", "key": "t"}}}],
    "extraVolumes": [{"name": "rules", "configMap": {"name": "rules"}}],
    "extraVolumeMounts": [{"name": "rules", "mountPath": "/rules"}],
    "worker": {"podAnnotations": {"a": "b"}},
    "serve": {
        "tokenKeys": {"volume": {"configMap": {"name": "keys"}}, "files": ["a.pub", "b.pem"]},
        "settings": {"administrators": "CN=a,O=b;CN=c", "commit_within": 5},
        "ingress": {"enabled": True, "className": "nginx", "host": "data.example.org", "tlsSecret": "tls"},
    },
    "autoscaling": {"mode": "keda"},
    "metrics": {"podMonitor": {"enabled": True, "labels": {"release": "monitoring"}}},
    "audit": {"args": ["--deep", "--repair"]},
    "reindex": {"enabled": True, "args": ["--since", "2025-01-01"]},
    "nodeSelector": {"disk": "ceph"},
    "tolerations": [{"operator": "Exists"}],
}


@pytest.fixture(scope="module")
def everything():
    return render(EVERYTHING)


def pods(objects):
    owners = objects["Deployment"], objects["CronJob"]["spec"]["jobTemplate"], objects["Job"]
    return [owner["spec"]["template"]["spec"] for owner in owners]


def server_pod(objects):
    return objects["Server"]["spec"]["template"]["spec"]


def variables(pod):
    return {each["name"]: each.get("value", each.get("valueFrom")) for each in pod["containers"][0]["env"]}


def test_helm_finds_no_fault():
    done = helm("lint", "--strict")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("version", ["1.26", "1.34"])
@pytest.mark.parametrize("values", [{}, EVERYTHING, {"store": {"existingClaim": ""}, "reindex": IN_PARTS}])
def test_every_object_fits_the_kubernetes_schema(values, version):
    objects = render(values, "--kube-version", f"{version}.0", release="a" * 53)
    assert {"Deployment", "Server", "Service", "CronJob", "PodDisruptionBudget"} <= objects.keys()
    for kind in objects.keys() - CUSTOM_KINDS:
        validate(objects[kind], version, strict=True)
        assert len(objects[kind]["metadata"]["name"]) <= (52 if kind == "CronJob" else 63)


def test_no_pod_can_write_to_the_store_or_its_own_image(everything):
    for pod in (*pods(everything), server_pod(everything)):
        container = pod["containers"][0]
        assert {"name": "store", "persistentVolumeClaim": {"claimName": "cephfs", "readOnly": True}} in pod[
            "volumes"
        ]
        assert [mount["mountPath"] for mount in container["volumeMounts"] if not mount.get("readOnly")] == [
            "/tmp",
            "/rules",
        ]
        assert container["securityContext"]["readOnlyRootFilesystem"] is True
        assert pod["securityContext"]["runAsUser"] == pod["securityContext"]["runAsGroup"] == 59997
        assert "fsGroup" not in pod["securityContext"]


def test_every_pod_runs_a_real_command_with_the_same_real_settings(everything):
    worker, audit, reindex = (
        parse_launch(pod["containers"][0]["args"], variables(pod)) for pod in pods(everything)
    )
    assert (worker.http_host, audit.repair, reindex.wait, reindex.since.year) == ("0.0.0.0", True, True, 2025)
    first, *others = map(variables, pods(everything))
    assert others == [first, first]
    assert first["D1INDEX_COMMIT_WITHIN"] == "1000000"
    assert first["D1INDEX_RESOLVE_HOST"] == 'a"b: {c}'
    assert first["D1INDEX_QUEUE"] == "007"
    assert pods(everything)[0]["containers"][0]["image"] == "example/d1index:20250101"


def test_every_file_that_a_setting_names_is_mounted(everything):
    for pod in pods(everything):
        mounts = {mount["mountPath"]: mount["name"] for mount in pod["containers"][0]["volumeMounts"]}
        assert set(mounts.values()) == {volume["name"] for volume in pod["volumes"]}
        for name in ("STORE", "ONTOLOGIES", "SOLR_CA_FILE", "BROKER_CA_FILE"):
            assert str(Path(variables(pod)[f"D1INDEX_{name}"]).parent) in mounts


def test_secrets_are_only_referred_to(everything):
    assert "Secret" not in everything
    reference = variables(pods(everything)[0])["D1INDEX_SOLR_PASSWORD"]
    assert reference == {"secretKeyRef": {"name": "solr-user", "key": "password"}}


def test_an_outage_fails_readiness_but_never_restarts_a_worker(everything):
    pod = pods(everything)[0]
    container = pod["containers"][0]
    assert container["readinessProbe"]["httpGet"]["path"] == "/readyz"
    assert container["livenessProbe"]["httpGet"]["path"] == "/healthz"
    assert str(container["ports"][0]["containerPort"]) == parse_launch(container["args"], {}).http_port
    assert pod["terminationGracePeriodSeconds"] > 20


def test_the_budget_and_the_monitor_select_workers_but_not_jobs(everything):
    worker, job = (
        everything[kind]["spec"]["template"]["metadata"]["labels"] for kind in ("Deployment", "Job")
    )
    for kind in ("Deployment", "PodDisruptionBudget", "PodMonitor"):
        wanted = everything[kind]["spec"]["selector"]["matchLabels"].items()
        assert wanted <= worker.items()
        assert not wanted <= job.items()


@pytest.mark.parametrize(
    ("mode", "options", "scalers"),
    [
        ("auto", ["--api-versions", "keda.sh/v1alpha1"], {"ScaledObject"}),
        ("auto", [], {"HorizontalPodAutoscaler"}),
        ("none", [], set()),
    ],
)
def test_one_thing_decides_the_number_of_workers(mode, options, scalers):
    objects = render({"autoscaling": {"mode": mode}}, *options)
    assert objects.keys() & {"ScaledObject", "HorizontalPodAutoscaler"} == scalers
    assert ("replicas" in objects["Deployment"]["spec"]) == (not scalers)
    for kind in scalers:
        assert objects[kind]["spec"]["scaleTargetRef"]["name"] == objects["Deployment"]["metadata"]["name"]


def test_keda_watches_the_workers_queue_with_their_credentials(everything):
    (trigger,) = everything["ScaledObject"]["spec"]["triggers"]
    settings, authentication = variables(pods(everything)[0]), everything["TriggerAuthentication"]
    assert trigger["metadata"]["host"] == settings["D1INDEX_BROKER_URL"]
    assert trigger["metadata"]["queueName"] == settings["D1INDEX_QUEUE"]
    assert trigger["authenticationRef"]["name"] == authentication["metadata"]["name"]
    given = {each["parameter"]: each for each in authentication["spec"]["secretTargetRef"]}
    assert given["password"] == {
        "parameter": "password",
        **settings["D1INDEX_BROKER_PASSWORD"]["secretKeyRef"],
    }
    assert given["ca"]["name"] == "mq-ca"
    (switch,) = authentication["spec"]["configMapTargetRef"]
    assert switch["name"] == everything["ConfigMap"]["metadata"]["name"]
    assert everything["ConfigMap"]["data"][switch["key"]] == "enable"


def test_a_reindex_runs_again_only_when_it_changes():
    def name(reindex=(), **values):
        return render({"reindex": {"enabled": True, **dict(reindex)}, **values})["Job"]["metadata"]["name"]

    assert name() == name(autoscaling={"maxReplicas": 3})
    assert len({name(), name({"run": 2}), name(image={"tag": "next"})}) == 3


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"stroe": {}}, "stroe"),
        ({"reindex": {"enabled": True, "direct": True, "parts": 2}}, "reindex.workClaim"),
        ({"autoscaling": {"mode": "queue"}}, "mode"),
        ({"autoscaling": {"minReplicas": 0}}, "minReplicas"),
        ({"autoscaling": {"minReplicas": 9}}, "minReplicas"),
        ({"broker": {"url": "amqp://user:password@rabbitmq/"}}, "url"),
        ({"settings": {"solr-password": "x"}}, "solr-password"),
        ({"serve": {"settings": {"s3_secret_key": "x"}}}, "s3_secret_key"),
        ({"serve": {"ingress": {"enabled": True}}}, "serve.ingress.host"),
        ({"settings": {"storage-mode": "legacy"}, "reindex": {"enabled": True}}, "Ask Metacat to reindex"),
    ],
)
def test_wrong_values_and_secrets_in_the_clear_are_refused_by_name(values, named):
    done = helm("template", "search", values=values)
    assert done.returncode == 1
    assert named in done.stderr


def test_the_chart_deploys_this_release():
    container = render()["Deployment"]["spec"]["template"]["spec"]["containers"][0]
    assert container["image"] == f"d1index:{__version__}"


def test_the_server_is_read_only_and_has_the_workers_settings_under_its_own(everything):
    pod, workers = server_pod(everything), variables(pods(everything)[0])
    assert parse_launch(pod["containers"][0]["args"], variables(pod)).read_only
    assert variables(pod) == workers | {
        "D1INDEX_COMMIT_WITHIN": "5",
        "D1INDEX_ADMINISTRATORS": "CN=a,O=b;CN=c",
        "D1INDEX_TOKEN_KEYS": "/etc/d1index/keys/a.pub;/etc/d1index/keys/b.pem",
        "D1INDEX_PUBLIC_URL": "https://data.example.org",
        "D1INDEX_SERVE_HOST": "0.0.0.0",
        "D1INDEX_SERVE_PORT": "8080",
        "XDG_CACHE_HOME": "/tmp",
    }
    assert {"name": "token-keys", "configMap": {"name": "keys"}} in pod["volumes"]


def test_the_ingress_reaches_the_server_and_no_worker(everything):
    service = everything["Service"]
    (path,) = everything["Ingress"]["spec"]["rules"][0]["http"]["paths"]
    (port,) = service["spec"]["ports"]
    assert path["backend"]["service"] == {"name": service["metadata"]["name"], "port": {"name": port["name"]}}
    assert port["targetPort"] == server_pod(everything)["containers"][0]["ports"][0]["name"]
    selected = [
        key
        for key in ("Server", "Deployment", "Job")
        if service["spec"]["selector"].items()
        <= everything[key]["spec"]["template"]["metadata"]["labels"].items()
    ]
    assert selected == ["Server"]


def test_a_server_that_may_write_is_the_only_pod_that_can():
    objects = render({"serve": {"readOnly": False}, "reindex": {"enabled": True}})

    def is_read_only(pod):
        mount, volume = pod["containers"][0]["volumeMounts"][1], pod["volumes"][1]
        return {mount["readOnly"], volume["persistentVolumeClaim"]["readOnly"]}

    assert server_pod(objects)["containers"][0]["args"] == ["serve"]
    assert [is_read_only(pod) for pod in (server_pod(objects), *pods(objects))] == [{False}, *[{True}] * 3]


def test_each_pod_of_a_direct_reindex_takes_another_part(tmp_path):
    job = render({"reindex": IN_PARTS}, release="a" * 53)["Job"]
    assert (job["spec"]["completionMode"], job["spec"]["completions"]) == ("Indexed", 3)
    # Kubernetes makes each pod's host name from the Job's name and the index.
    assert len(f"{job['metadata']['name']}-255") <= 63
    container = job["spec"]["template"]["spec"]["containers"][0]
    (work,) = (mount["mountPath"] for mount in container["volumeMounts"] if mount["name"] == "work")
    assert job["spec"]["parallelism"] == 3
    entrypoint = tmp_path / "entrypoint"
    entrypoint.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    entrypoint.chmod(0o755)
    for index in range(3):
        environ = {"PATH": f"{tmp_path}:{os.defpath}", "JOB_COMPLETION_INDEX": str(index), "JOB_UID": "u"}
        words = subprocess.check_output([*container["command"], *container["args"]], env=environ, text=True)
        assert words.splitlines() == [
            *container["args"],
            "--part",
            f"{index + 1}/3",
            "--work-dir",
            f"{work}/u",
        ]
    assert container["args"][-3:] == ["--direct", "--format-id", "a b $HOME"]


@pytest.mark.parametrize(
    "values",
    [
        {"settings": {"storage-mode": "legacy"}},
        {"settings": {"storage_mode": "Legacy"}},
        {"extraEnv": [{"name": "D1INDEX_STORAGE_MODE", "value": "legacy"}]},
        {
            "extraEnv": [
                {"name": "DATAONE_INDEXER_OBJECT_MANAGER_CLASS_NAME", "value": "a.LegacyStoreObjManager"}
            ]
        },
    ],
)
def test_legacy_mode_runs_nothing_that_needs_a_hashstore(values):
    assert render(values).keys() == {"Deployment", "HorizontalPodAutoscaler", "PodDisruptionBudget"}


def test_our_autoscaler_does_not_keep_keda_from_taking_over():
    annotations = render()["HorizontalPodAutoscaler"]["metadata"]["annotations"]
    assert annotations["validations.keda.sh/hpa-ownership"] == "false"


class _DefinitionLoader(yaml.CSafeLoader):
    """A definition lists `=` among an operator's choices, which YAML 1.1 takes for a type of its own."""


_DefinitionLoader.add_constructor("tag:yaml.org,2002:value", yaml.SafeLoader.construct_yaml_str)


def closed(schema):
    """Return the schema with unknown keys forbidden. A cluster would drop them without a word."""
    if "items" in schema:
        return schema | {"items": closed(schema["items"])}
    if "properties" in schema:
        properties = {name: closed(each) for name, each in schema["properties"].items()}
        return schema | {"properties": properties, "additionalProperties": False}
    return schema


@pytest.mark.peer
@pytest.mark.parametrize("kind", sorted(CUSTOM_KINDS))
def test_custom_objects_fit_their_operators_own_definitions(everything, kind):
    """D1INDEX_TEST_CRDS names a folder with the CustomResourceDefinitions of one or more releases."""
    files = sorted(Path(os.environ["D1INDEX_TEST_CRDS"]).glob(f"**/*_{kind.lower()}s.yaml"))
    assert files
    for file in files:
        definition = yaml.load(file.read_text(), _DefinitionLoader)["spec"]
        served = {f"{definition['group']}/{each['name']}": each for each in definition["versions"]}
        schema = closed(served[everything[kind]["apiVersion"]]["schema"]["openAPIV3Schema"])
        validator = Draft4Validator(schema)
        validator.validate(everything[kind])
        assert not validator.is_valid(everything[kind] | {"spec": everything[kind]["spec"] | {"typo": 1}})
