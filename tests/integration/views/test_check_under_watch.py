import json
import shlex

from tests.support.server import no_services
from tests.support.submissions import EML
from tests.support.workers import COMMAND, run_d1index


def test_watch_runs_the_check_on_each_new_package(tmp_path, broker_env):
    (folder := tmp_path / "survey").mkdir()
    (folder / "eml.xml").write_bytes(EML)
    (folder / "notes.txt").write_text("n")
    env = {**no_services(), **broker_env, "D1INDEX_STORE": str(tmp_path / "store")}
    watch = ("watch", "--name", "quality")
    assert run_d1index(env, *watch, "--drain").returncode == 0
    try:
        package = json.loads(run_d1index(env, "ingest", folder, "--json").stdout)["package"]
        done = run_d1index(
            env, *watch, "--drain", "--run", shlex.join([*map(str, COMMAND), "check", "--json"])
        )
    finally:
        run_d1index(env, *watch, "--unsubscribe")
    [report] = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, report["package"]) == (1, package)
    assert [(each["kind"], each["file"]) for each in report["findings"]] == [
        ("undescribed-file", "notes.txt")
    ]
