"""The monitor's list of indexing problems."""

import pytest

from d1index.web.monitor.problems import cause_of
from tests.support.html import follow, get_page, texts
from tests.support.member_node import API
from tests.support.objects import OWNER
from tests.support.server import ADMINISTRATOR


def test_problems_with_different_values_are_one_cause_that_links_to_each_dataset(server):
    page = get_page(server, "/monitor/problems", ADMINISTRATOR)
    [cause] = [heading for heading in texts(page, "//h2") if heading.startswith("pubDate")]
    assert server.http(ADMINISTRATOR).get(f"{API}/monitor/problems").json()["groups"][cause] == 2
    alone = get_page(server, "/monitor/problems", ADMINISTRATOR, cause=cause)
    assert sorted(texts(alone, "//li/a")) == ["Moss 0", "Moss 1"]
    assert texts(follow(server, alone, "Moss 1"), "//h1") == ["Moss 1"]


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ('pubDate: "a "b" 3" is not a date', "pubDate: … is not a date"),
        ("content: it is not valid utf-16, line 3, column 14", "content: it is not valid utf-16"),
        ('resourceMap: missing: "a", "b" and 1,204 more', "resourceMap: missing: …"),
    ],
)
def test_a_cause_is_a_problem_without_its_values_and_positions(problem, cause):
    assert cause_of(problem) == cause


def test_only_administrators_see_the_list(server):
    assert {server.http(each).get("/monitor/problems").status_code for each in (None, OWNER)} == {401}
