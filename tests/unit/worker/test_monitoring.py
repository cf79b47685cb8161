"""The alert rules and the dashboard, held against promtool and against what a worker exports."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from d1index.broker.status import Depths
from d1index.worker.metrics import render
from d1index.worker.stats import WorkerStats
from tests.support.corpus import missing

ROOT = Path(__file__).parents[3]
ALERTS = ROOT / "deploy/monitoring/alerts.yml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
PANELS = json.loads((ROOT / "deploy/monitoring/dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]

# An hour in the life of two workers, one value a minute.
HEALTHY = {
    'd1index_worker_info{instance="a"}': "1x60",
    'd1index_worker_ready{instance="a"}': "1x60",
    'd1index_worker_ready{instance="b"}': "1x60",
    'd1index_tasks_total{instance="a",outcome="done"}': "0+600x60",
    'd1index_tasks_total{instance="a",outcome="retrying"}': "0+1x60",
    'd1index_queue_tasks{instance="a",queue="waiting"}': "500x60",
    'd1index_queue_tasks{instance="a",queue="parked"}': "0x60",
    'd1index_store_mismatch{instance="a"}': "0x60",
    'd1index_queues_unreachable{instance="a"}': "0x60",
    'process_start_time_seconds{instance="a"}': "1x50 2x10",
    'process_start_time_seconds{instance="another program"}': "0+1x60",
}
# The series that differ from HEALTHY, by words that their names hold.
STORIES = {
    None: {},
    "D1IndexNoWorkers": {"d1index_": "_x60"},
    "D1IndexNoWorkerReady": {"ready": "0x60"},
    "D1IndexWorkerNotReady": {'ready{instance="b"': "0x60"},
    "D1IndexQueueStalled": {"tasks_total": "7x60"},
    "D1IndexBacklog": {"waiting": "100000x60"},
    "D1IndexTasksParked": {"parked": "2x60"},
    "D1IndexTasksFailing": {"retrying": "0+200x60"},
    "D1IndexWrongStore": {"mismatch": "1x60"},
    "D1IndexQueueUnreachable": {"unreachable": "7x60"},
    "D1IndexWorkersDying": {'seconds{instance="a"': "1x40 2x5 3x5 4x10"},
}


def promtool(*arguments, stdin=None):
    if not shutil.which("promtool"):
        missing("promtool is not installed")
    done = subprocess.run(["promtool", *map(str, arguments)], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def exported():
    stats = WorkerStats()
    stats.depths = Depths(0, 0, 0, 0, 0, 0, 0)
    return render(stats).decode()


def test_each_alert_fires_in_its_own_story_and_in_no_other(tmp_path):
    assert {rule["alert"] for rule in RULES} == STORIES.keys() - {None}
    tests = []
    for alert, changes in STORIES.items():
        series = [
            {"series": name, "values": next((new for words, new in changes.items() if words in name), values)}
            for name, values in HEALTHY.items()
        ]
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        check = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "1h",
            "exp_samples": firing,
        }
        tests.append(
            {"name": str(alert), "interval": "1m", "input_series": series, "promql_expr_test": [check]}
        )
    (tmp_path / "stories.yml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": tests}))
    promtool("check", "rules", ALERTS)
    promtool("test", "rules", tmp_path / "stories.yml")


def test_dashboards_queries_are_valid(tmp_path):
    rules = [
        {"record": f"panel:query{number}", "expr": query.replace("$__rate_interval", "5m")}
        for number, query in enumerate(QUERIES)
    ]
    (tmp_path / "queries.yml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "queries.yml")


def test_metrics_pass_promtools_lint(exported):
    promtool("check", "metrics", stdin=exported)


def test_alerts_and_dashboard_use_only_metrics_that_a_worker_exports(exported):
    used = set(
        re.findall(r"\b(?:d1index|process)_\w+", " ".join([*QUERIES, *(rule["expr"] for rule in RULES)]))
    )
    assert used - set(re.findall(r"(?m)^\w+", exported)) == set()


def test_every_alert_has_its_runbook_section():
    headings = re.findall(r"(?m)^## (D1Index\w+)", (ROOT / "docs/how-to/runbook.md").read_text())
    assert [(rule["alert"], rule["annotations"]["runbook"]) for rule in RULES] == [
        (heading, f"docs/how-to/runbook.md#{heading.lower()}") for heading in headings
    ]
