"""The first tutorial, run from its own text."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import lxml.html

from tests.support.services import wait_until

TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorials" / "first-search.md"


def test_the_tutorials_commands_lead_from_a_folder_to_a_search_result(tmp_path):
    text = TUTORIAL.read_text("utf-8")
    table, record, start, load, add, address, query = re.findall(r"(?s)```sh\n(.*?)```", text)
    [promised] = re.findall(r"(?s)```text\n(.*?)```", text)
    environ = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    shell = {"cwd": tmp_path, "env": environ, "text": True, "stdin": subprocess.DEVNULL}

    def run(*blocks):
        done = subprocess.run(["sh", "-ec", "".join(blocks)], capture_output=True, **shell)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(table, record)
    with (
        subprocess.Popen(["sh", "-c", f"exec {start}"], stdout=subprocess.PIPE, **shell) as demo,
        httpx.Client(trust_env=False, timeout=120) as browser,
    ):

        def click(page, xpath):
            return lxml.html.fromstring(browser.get(httpx.URL(search_page).join(page.xpath(xpath)[0])).text)

        try:
            said = ""
            while "stops the demo" not in said:
                line = demo.stdout.readline()
                assert line, said
                said += line
            run(load, add)
            wait_until(lambda: run(load, query) == promised, what="the search result")

            search_page = run(load, address).strip()
            assert f"Search page:  {search_page.partition('?')[0]}\n" in said
            results = lxml.html.fromstring(browser.get(search_page).text)
            assert results.xpath("//mark/text()") == ["transects"]
            links = ("//ol//a/@href", "//a[@aria-label='Preview counts.csv']/@href")
            wait_until(lambda: click(results, links[0]).xpath(links[1]), what="the package's links")
            assert "187" in click(click(results, links[0]), links[1]).xpath("//td/text()")

            monitor, token = re.search(r"Monitor: +(\S+), .*\n(\S+)", said).groups()
            assert browser.get(monitor, headers={"Authorization": f"Bearer {token}"}).status_code == 200
            demo.send_signal(signal.SIGTERM)
            assert demo.wait(120) == 0
        finally:
            demo.kill()
    assert [path.name for path in tmp_path.iterdir()] == ["urchin-survey"]
