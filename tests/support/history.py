"""A repository's life as hypothesis rules: objects come, change and go, and each change gives tasks."""

import json
from dataclasses import replace
from itertools import count

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from d1index.model.tasks import TaskType
from tests.support.objects import ANNOTATION, JSON_LD, ORE, RDF, TEAM, Thing, dataset, package

OBJECTS = ("a", "b", "c")
MAPS = ("r1", "r2", "r3")
SERIES = ("s1", "s2")

names = st.sampled_from((*OBJECTS, *SERIES, "r1", "ghost"))
readers = st.sampled_from([("public",), (TEAM,), ()])
picks = st.integers(0, 50)


class History(RuleBasedStateMachine):
    """Subclasses say how the store is written and how tasks travel."""

    def __init__(self):
        super().__init__()
        self.things = {}
        self.statements = {}
        self.buried = set()
        self.clock = count(1)

    def store(self, thing):
        raise NotImplementedError

    def remove(self, pid):
        """Publish the delete, and clear the store then or later."""
        raise NotImplementedError

    def publish(self, pid, kind):
        raise NotImplementedError

    def is_free(self, pid):
        return pid not in self.things and pid not in self.buried

    def _save(self, thing, kind=TaskType.CREATE):
        if thing.pid not in self.things:
            thing = replace(thing, uploaded=f"{2000 + next(self.clock)}-01-02T03:04:05.678Z")
        self.things[thing.pid] = thing
        self.store(thing)
        self.publish(thing.pid, kind)

    def _pick(self, number):
        return self.things[sorted(self.things)[number % len(self.things)]]

    @initialize(series=st.sampled_from([None, *SERIES]), members=st.lists(names, min_size=2, max_size=4))
    def begin(self, series, members):
        self.create("a", "eml", series, ("public",))
        self.create_map("r1", members, [(0, 1)], [], ("public",), TEAM)

    @rule(
        pid=st.sampled_from(OBJECTS),
        kind=st.sampled_from(["data", "eml", "json-ld"]),
        series=st.sampled_from([None, *SERIES]),
        readers=readers,
    )
    def create(self, pid, kind, series, readers):
        if not self.is_free(pid):
            return
        # Its own prov_wasDerivedFrom shares a field, and sometimes a value, with the maps' claims.
        derived = {
            "@context": {"@vocab": "https://schema.org/"},
            "@type": "Dataset",
            "isBasedOn": ["a", "own"],
        }
        thing = {
            "data": Thing(pid),
            "eml": dataset(pid),
            "json-ld": Thing(pid, JSON_LD, json.dumps(derived).encode()),
        }
        self._save(replace(thing[kind], series_id=series, readers=readers))

    @rule(
        pid=st.sampled_from(MAPS),
        members=st.lists(names, min_size=1, max_size=4),
        pairs=st.lists(st.tuples(picks, picks), max_size=2),
        derived=st.lists(st.tuples(names, names), max_size=2),
        readers=readers,
        owner=st.sampled_from([TEAM, "CN=other"]),
    )
    def create_map(self, pid, members, pairs, derived, readers, owner):
        if self.is_free(pid):
            pairs = [(members[a % len(members)], members[b % len(members)]) for a, b in pairs]
            self.statements[pid] = members, pairs, derived
            locations = {name: f"{pid}/{name}" for name in members[1:]}
            self._save(
                package(pid, members, pairs, derived, locations=locations, readers=readers, owner=owner)
            )

    @rule(target_name=names)
    def annotate(self, target_name):
        if self.is_free("note"):
            content = {"id": "note", "pid": target_name, "tags": ["http://example.org/kelp"]}
            self._save(Thing("note", ANNOTATION, json.dumps(content).encode()))

    @precondition(lambda self: self.things)
    @rule(number=picks)
    def update(self, number):
        old = self._pick(number)
        if old.obsoleted_by or old.pid in self.statements or old.pid == "note":
            return
        new = replace(old, pid=f"{old.pid}.{next(self.clock)}", obsoletes=old.pid)
        self._save(replace(old, obsoleted_by=new.pid), TaskType.SYSMETA)
        self._save(new)

    @precondition(lambda self: self.things)
    @rule(number=picks)
    def archive(self, number):
        self._save(replace(self._pick(number), archived=True))

    @precondition(lambda self: self.things)
    @rule(number=picks, readers=readers)
    def change_access(self, number, readers):
        self._save(replace(self._pick(number), readers=readers), TaskType.SYSMETA)

    @rule(pid=st.sampled_from(MAPS), format_id=st.sampled_from([ORE, RDF, "text/xml"]))
    def change_format(self, pid, format_id):
        if pid in self.things:
            self._save(replace(self.things[pid], format_id=format_id), TaskType.SYSMETA)

    @precondition(lambda self: self.things)
    @rule(number=picks)
    def delete(self, number):
        pid = self._pick(number).pid
        del self.things[pid]
        self.buried.add(pid)
        self.remove(pid)

    @rule(
        pid=st.sampled_from((*OBJECTS, *MAPS, *SERIES)),
        kind=st.sampled_from([TaskType.CREATE, TaskType.SYSMETA]),
    )
    def duplicate_a_task(self, pid, kind):
        self.publish(pid, kind)

    @staticmethod
    def _all_may_read(document, thing):
        readers = {*document.get("readPermission", ()), *document.get("changePermission", ())}
        return "public" in thing.readers or {*readers, document["rightsHolder"]} <= {
            *thing.readers,
            thing.owner,
        }

    def check_by_the_rules(self, index):
        """Hold the index against the rules themselves, since a rebuild shares the product's code."""
        heads = {}
        for series in SERIES:
            holders = [pid for pid, document in index.items() if series in document.get("heldFor_sm", ())]
            versions = [pid for pid, thing in self.things.items() if thing.series_id == series]
            current = [pid for pid in versions if not self.things[pid].obsoleted_by]
            assert len(holders) <= 1
            assert set(holders) <= set(current if len(versions) == len(current) else versions)
            assert not (versions and series in index)
            heads[series] = holders[0] if holders else series
        expected = set()
        for pid, (members, pairs, derived) in self.statements.items():
            format_id = self.things[pid].format_id if pid in self.things else None
            if format_id == ORE:
                expected |= {(member, "resourceMap", pid) for member in members}
                expected |= {
                    (name, "packagePath_sm", f"/{pid}/{name}")
                    for name in members[1:]
                    if name != pid and self._all_may_read(index[heads.get(name, name)], self.things[pid])
                }
                expected |= {(m, "documents", d) for m, d in pairs} | {
                    (d, "isDocumentedBy", m) for m, d in pairs
                }
            if format_id in (ORE, RDF):
                is_public = "public" in self.things[pid].readers
                own = {pid, *(members if format_id == ORE else ())}
                expected |= {
                    (source, "prov_hasDerivations", result)
                    for result, source in derived
                    if is_public or source in own
                }
        fields = ("resourceMap", "documents", "isDocumentedBy", "prov_hasDerivations", "packagePath_sm")
        found = {
            (pid, f, value)
            for pid, document in index.items()
            for f in fields
            for value in document.get(f, ())
        }
        assert found == {(heads.get(name, name), field, value) for name, field, value in expected}
        assert {pid for pid, document in index.items() if "isPlaceHolder_b" not in document} == set(
            self.things
        )
        for pid, document in index.items():
            owners = [
                self.things[m] for m in ([pid] if pid in self.things else document.get("resourceMap", ()))
            ]
            assert set(document.get("readPermission", ())) == {r for thing in owners for r in thing.readers}
