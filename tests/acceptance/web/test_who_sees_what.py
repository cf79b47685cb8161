"""Rules, callers and changes are drawn, and every route is checked against one small model of access.

The model knows nothing of the product's code. The routes are taken from the application, so a new one is
checked for leaks without being named here.
"""

import itertools
import re
from dataclasses import replace

import pytest
from hypothesis import Phase, given, settings, strategies
from lxml import etree

from d1index.web.app import ROUTES
from tests.support import objects
from tests.support.indexed import Indexed
from tests.support.member_node import API, V2, create
from tests.support.objects import OWNER, TEAM
from tests.support.packages import File, file, located
from tests.support.server import Server

LEVELS = {"read": 1, "write": 2, "changePermission": 3}
BOB = "http://orcid.org/0000-0000-0000-0001"
# Who each subject of a rule stands for.
SUBJECTS = {
    "public": {"nobody", "ann", "bob", "other ann", "owner"},
    "authenticatedUser": {"ann", "bob", "other ann", "owner"},
    "CN=ann,O=b": {"ann"},
    "cn=ann, o=b": {"ann"},
    BOB: {"bob"},
    TEAM: {"bob"},
}
CALLERS = {"nobody": None, "ann": "cn=ann;O=b", "bob": BOB, "other ann": "CN=Ann,O=b", "owner": OWNER}
ROLES = ("map", "eml", "table")

_numbers = itertools.count()


class Model:
    """Each object's highest level for each subject, where the two spellings of Ann are one subject."""

    def __init__(self):
        self.rules = {role: {} for role in ROLES}

    def level(self, caller, role):
        held = [level for subject, level in self.rules[role].items() if caller in SUBJECTS[subject]]
        return 3 if caller == "owner" else max(held, default=0)

    def readable(self, caller):
        return {role for role in ROLES if self.level(caller, role)}

    def change(self, caller, roles, verb, subject, permission):
        """Apply the change to all of the objects or to none, and say which it was."""
        if caller == "nobody" or any(self.level(caller, role) < 3 for role in roles):
            return False
        subject, level = subject.replace("cn=ann, o=b", "CN=ann,O=b"), LEVELS[permission]
        for role in roles:
            held = self.rules[role].get(subject, 0)
            self.rules[role][subject] = max(held, level) if verb == "grant" else min(held, level - 1)
        return True


class Package:
    """A private package on the server. Each object has words of its own in its bytes and its file name."""

    def __init__(self, server):
        self.server, self.prefix = server, f"drawn{next(_numbers)}x"
        self.pids = pids = {role: self.prefix + role for role in ROLES}
        self.secrets = secrets = {role: f"secret{role}of{self.prefix}" for role in ROLES}
        extra = located(pids["table"], "table.csv") + objects.node(
            pids["map"], f"<rdfs:label>{secrets['map']}</rdfs:label>"
        )
        members = [pids["eml"], pids["table"]]
        things = {
            "table": file(pids["table"], content=f"a,b\n{secrets['table']},1\n".encode()),
            "eml": objects.dataset(pids["eml"], secrets["eml"]),
            "map": objects.package(pids["map"], members, [tuple(members)], extra=extra),
        }
        for role, thing in things.items():
            create(server, replace(File(**vars(thing)), readers=(), name=f"{secrets[role]}.txt"))

    def roles_in(self, texts):
        return {role for role, pid in self.pids.items() if pid in texts}


@pytest.fixture
def site(tmp_path, solr_url, broker_env):
    (tmp_path / "groups.yaml").write_text(f"groups:\n  {TEAM}:\n    - {BOB}\n")
    flags = ["--solr-url", solr_url, "--groups-file", tmp_path / "groups.yaml", "--validation", "well-formed"]
    with (
        Indexed(tmp_path, solr_url, broker_env) as indexed,
        Server(tmp_path / "server", *flags, store=indexed.root) as server,
    ):
        yield indexed, server
        assert "Traceback" not in server.log


def check_what_is_granted(package, model, caller):
    """These routes must give all that the model grants, and nothing else."""
    http, pids, readable = package.server.http(CALLERS[caller]), package.pids, model.readable(caller)
    for role, pid in pids.items():
        for path in (f"{V2}/object/{pid}", f"{V2}/meta/{pid}", f"{V2}/checksum/{pid}", f"/cn/v2/meta/{pid}"):
            assert http.get(path).status_code == (200 if role in readable else 401), (caller, path)
        for action, level in LEVELS.items():
            is_allowed = http.get(f"{V2}/isAuthorized/{pid}?action={action}").status_code == 200
            assert is_allowed == (model.level(caller, role) >= level), (caller, role, action)
    for path in (f"{V2}/object", f"{V2}/log?idFilter={package.prefix}"):
        listing = etree.fromstring(http.get(path).content)
        assert package.roles_in(listing.xpath("*/identifier/text()")) == readable, (caller, path)
        assert int(listing.get("total")) == len(listing)
    fetched = http.post(f"{API}/meta", json={"pids": list(pids.values())}).json()
    assert package.roles_in(fetched["system_metadata"]) == readable
    found = http.get(f"{V2}/query/solr?q=id:{package.prefix}*&fl=id&wt=json").json()["response"]["docs"]
    assert package.roles_in([each["id"] for each in found]) == readable, caller

    for listing in (http.get("/packages"), http.request("PROPFIND", "/dav/")):
        assert (pids["map"] in listing.text) == ("map" in readable), (caller, listing.url)
    in_package = f"{API}/packages/{pids['map']}"
    for path in (f"{in_package}/files/table.csv", f"/dav/{pids['map']}/table.csv", f"{in_package}/bag"):
        assert (package.secrets["table"] in http.get(path).text) == (readable >= {"map", "table"}), (
            caller,
            path,
        )


def addresses(package):
    """Yield the method and address of every route that reads, with each object in place of its parameters."""
    search = f"q={package.prefix}* OR id:{package.prefix}* OR secret*"
    for route in ROUTES:
        for method, pid in itertools.product(
            {"GET", "PROPFIND"} & {*route.methods.split()}, package.pids.values()
        ):
            values = {
                "id": pid,
                "rest": f"application/bagit-1.0/{pid}",
                "engine": "solr",
                "theme": "metacatui",
            }
            paths = ["table.csv"] if "{id}" in route.path else [pid, f"{pid}/table.csv", f"{pid}/.metadata"]
            queries = (
                [f"pid={pid}", search]
                if "cart" in route.path
                else [search if re.search("query|search", route.path) else ""]
            )
            for path, query in itertools.product(paths, queries):
                given_values = {**values, "path": path}
                address = re.sub(
                    r"\{(\w+)[^}]*\}", lambda name, known=given_values: known.get(name[1], ""), route.path
                )
                yield method, f"{address}?{query}"


def check_that_nothing_leaks(package, model, caller):
    """No route may show the words of an object that the model refuses. Return the roles that were shown."""
    http, shown = package.server.http(CALLERS[caller]), set()
    for method, address in sorted(set(addresses(package))):
        reply = http.request(method, address)
        told = {role for role, secret in package.secrets.items() if secret in reply.text + str(reply.headers)}
        assert told <= model.readable(caller), (caller, method, address)
        shown |= told
    return shown


_RULES = strategies.tuples(strategies.sampled_from(sorted(SUBJECTS)), strategies.sampled_from(sorted(LEVELS)))
_OBJECTS = strategies.sampled_from([("map",), ("map", "eml"), ("table",), ("eml",), ("map", "table"), ROLES])
_CHANGES = strategies.tuples(
    strategies.sampled_from(["owner", "owner", "ann", "bob", "nobody"]),
    _OBJECTS,
    strategies.sampled_from(["revoke", "grant"]),
    _RULES,
)


def test_every_route_shows_each_caller_what_the_model_does(site):
    indexed, server = site

    # A failure prints its example. Shrinking it against a real server would take minutes.
    @settings(max_examples=6, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
    @given(
        strategies.lists(strategies.tuples(_OBJECTS, _RULES), min_size=2, max_size=4),
        strategies.lists(_CHANGES, min_size=2, max_size=4),
    )
    def check(first_rules, changes):
        package, model = Package(server), Model()
        for caller, roles, verb, (subject, permission) in [
            *(("owner", roles, "grant", rule) for roles, rule in first_rules),
            *changes,
        ]:
            pids = [package.pids[role] for role in roles]
            chosen = {"package": package.pids["map"]} if roles == ROLES else {"pids": pids}
            reply = server.http(CALLERS[caller]).post(
                f"{API}/access", json={**chosen, verb: {subject: permission}}
            )
            assert reply.status_code == (
                200 if model.change(caller, roles, verb, subject, permission) else 401
            )
            # Looking between the changes fills the caches that a later revocation has to get past.
            server.http(OWNER).get(f"/packages/{package.pids['map']}")
            server.http().get(f"{V2}/object")
        indexed.index(*package.pids.values())
        indexed.pipeline.solr.soft_commit()
        for caller in ("nobody", "ann", "bob", "other ann"):
            check_what_is_granted(package, model, caller)
        # Whoever may read the most, but not all, has the most ways to reach the rest.
        partly = [caller for caller in CALLERS if model.readable(caller) != set(ROLES)]
        if partly:
            caller = max(partly, key=lambda name: len(model.readable(name)))
            assert check_that_nothing_leaks(package, model, caller) == model.readable(caller)

    check()
