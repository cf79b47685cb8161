import shutil
from dataclasses import replace
from itertools import count

import pytest
from hypothesis import given, settings, strategies as st

from d1index.model.errors import Unavailable
from d1index.model.file_names import fold, split_location, tagged
from d1index.repository import InvalidRequest, NotAuthorized, NotFound
from d1index.views import access_filter, tree
from tests.support import objects
from tests.support.objects import OWNER
from tests.support.packages import File, contents, file, located


def names(view, identifier, *path):
    return [node.name for node in view.children(identifier, path)[1]]


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        ("inputs/births.csv", "inputs/births.csv"),
        ("./plot.py", "plot.py"),
        ("/a//b/./c", "a/b/c"),
        ("../../etc/passwd", "etc/passwd"),
        ("a/b/../../../c", "c"),
        ("..\\raw\\x.csv", "raw/x.csv"),
        ("~/notes/x", "notes/x"),
        ("~lock.csv", "~lock.csv"),
        ("Größe/été & 50% #1.csv", "Größe/été & 50% #1.csv"),
        (" padded /name ", " padded /name "),
        ("\n      raw/x.csv\n    ", "raw/x.csv"),
        ("tab\there", "tab_here"),
        ("raw/", "raw/given.csv"),
        ("..", "given.csv"),
        (None, "given.csv"),
    ],
)
def test_a_file_stands_at_its_location_or_else_under_its_file_name(store, location, expected):
    store.package("p", file("a", location, name="given.csv"))
    assert contents(store.tree(), "p") == {expected: "a"}


def test_a_file_name_cannot_make_folders_and_without_one_the_pid_serves(store):
    store.package("p", file("a", name="C:\\fakepath\\x.csv"), file("b", name="../../y"), file("doi:10.1/é"))
    assert contents(store.tree(), "p") == {"x.csv": "a", "y": "b", "doi_10.1_é-DATA.csv": "doi:10.1/é"}


@given(st.text(st.sampled_from("/\\. ~\n\0aé"), max_size=30) | st.text(min_size=260, max_size=300))
def test_no_location_gives_a_name_that_leaves_the_tree_or_is_too_long(location):
    folders, name = split_location(location)
    for part in [*folders, name or "x"]:
        assert part not in ("", ".", "..")
        assert not set(part) & set("/\\\0\n")
        assert len(part.encode()) <= 255
        assert len(tagged(part, "pid").encode()) <= 255


def test_metadata_is_in_the_hidden_folder_and_also_where_the_map_puts_it(store):
    store.package("p", file("a", "a.csv"), extra=located("p.eml", "docs/eml.xml"))
    view = store.tree()
    assert contents(view, "p") == {"a.csv": "a", "docs/eml.xml": "p.eml"}
    assert names(view, "p", ".metadata") == ["eml.xml", "resource-map.xml", "sysmeta"]
    expected = ["sysmeta-a.xml", "sysmeta-p.eml.xml", "sysmeta-p.xml"]
    assert names(view, "p", ".metadata", "sysmeta") == expected


def test_clashes_are_settled_the_same_way_in_whatever_order_the_map_has_them(store):
    members = [
        *(file("1", "x.csv"), file("2", "x.csv"), file("3", "X.csv")),
        *(file("4", "d"), file("5", "d/in"), file("6", "D/in")),
        *(file("7", "\u00e9"), file("8", "e\u0301"), file("9", ".metadata/mine")),
    ]
    store.package("p", *members)
    store.package("q", *reversed(members))
    assert contents(store.tree(), "p") == contents(store.tree(), "q")
    assert contents(store.tree(), "p") == {
        "X.csv": "3",
        "x~6b86b273.csv": "1",
        "x~d4735e3a.csv": "2",
        "D/in": "6",
        "d~18ac3e73/in": "5",
        "d~4b227777": "4",
        "e\u0301": "8",
        "\u00e9~7902699b": "7",
        tagged(".metadata", ".metadata") + "/mine": "9",
    }


def test_a_name_is_found_in_either_unicode_form_but_not_in_another_case(store):
    store.package("p", file("1", "\u00e9/x"))
    assert ("\u00e9", "x") in store.tree().walk("p", [("e\u0301", "x")])[1]
    with pytest.raises(NotFound):
        store.tree().find("p", ("\u00c9", "x"))


def test_a_tagged_name_never_takes_one_that_a_file_really_has(store):
    store.package("p", file("1", "x.csv"), file("2", "x.csv"), file("3", "x~d4735e3a.csv"))
    found = contents(store.tree(), "p")
    assert (found["x~d4735e3a.csv"], len(found)) == ("3", 3)


def test_a_caller_sees_exactly_the_tree_of_a_package_without_the_hidden_members(store):
    numbers = count()
    paths = st.lists(st.sampled_from(["a", "A", "b.csv"]), min_size=1, max_size=3).map("/".join)

    @settings(max_examples=40)
    @given(st.lists(st.tuples(paths, st.booleans()), max_size=7))
    def check(wanted):
        n = next(numbers)
        members = [file(f"{n}.{i}", at, readers=("public",) * shown) for i, (at, shown) in enumerate(wanted)]
        store.package(f"all{n}", *members)
        store.package(f"few{n}", *(member for member in members if member.readers))
        assert contents(store.tree(), f"all{n}") == contents(store.tree(), f"few{n}")
        assert names(store.tree(), f"all{n}") == names(store.tree(), f"few{n}")
        assert len(set(map(fold, contents(store.tree(OWNER), f"all{n}")))) == len(members)

    check()


def test_a_hidden_member_has_no_system_metadata_and_is_not_reported_as_missing(store):
    store.package("p", File("secret", content=None, at="s.csv", readers=()))
    view = store.tree(as_files=True)
    assert names(view, "p", ".metadata") == ["p.eml-METADATA.xml", "resource-map.xml", "sysmeta"]
    assert names(view, "p", ".metadata", "sysmeta") == ["sysmeta-p.eml.xml", "sysmeta-p.xml"]


def test_a_revocation_and_a_grant_apply_to_a_package_that_is_open(store):
    first, second = file("1", "d/x.csv"), file("2", "d/x.csv")
    resource_map, view = store.package("p", first, second), store.tree()
    assert len(contents(view, "p")) == 2
    store.revoke(first)
    assert contents(view, "p") == {"d/x.csv": "2"}
    with pytest.raises(NotFound):
        view.find("p", ("d", "x~d4735e3a.csv"))
    store.revoke(second)
    assert names(view, "p") == [".metadata"]
    store.put(first)
    assert contents(view, "p") == {"d/x.csv": "1"}
    store.revoke(resource_map)
    with pytest.raises(NotAuthorized):
        view.find("p", ("d", "x.csv"))


def test_damaged_system_metadata_hides_a_member(store):
    store.package("p", file("a", "a.csv"), file("b", "b.csv"))
    store.write(store.layout.document("a"), b"<broken")
    assert contents(store.tree(OWNER), "p") == {"b.csv": "b"}


def test_a_page_reads_only_its_own_members_and_a_bounded_number_of_hidden_ones(store, monkeypatch):
    monkeypatch.setattr(access_filter, "RECHECKED", 5)
    hidden = [file(f"h{n}", f"a{n}", readers=()) for n in range(60)]
    store.package("p", *hidden, *(file(f"s{n}", f"b{n:02}") for n in range(60)))
    view = store.tree()
    view.children("p", limit=4)
    objects_, asked = store.packages.repository.objects, []
    monkeypatch.setattr(
        objects_, "document", lambda pid, read=objects_.document: asked.append(pid) or read(pid)
    )
    assert [node.name for node in view.children("p", limit=4)[1]] == [".metadata", "b00", "b01", "b02"]
    assert len(asked) == 1 + 5 + 3
    store.put(replace(hidden[59], readers=("public",)))
    assert ("a59",) in view.walk("p")[1]
    store.put(replace(hidden[58], readers=("public",)))
    monkeypatch.setattr(access_filter, "REMEMBERED_SECONDS", 0)
    assert "a58" in names(view, "p")


def test_members_that_are_renamed_or_arrive_later_are_found(store):
    store.package("p", member := file("a", name="old.csv"), "late")
    view = store.tree(as_files=True)
    assert contents(view, "p") == {"old.csv": "a"}
    store.put(replace(member, name="new.csv"))
    assert view.find("p", ("new.csv",)).pid == "a"
    store.put(file("late", name="late.csv"))
    assert contents(view, "p") == {"new.csv": "a", "late.csv": "late"}


def test_missing_members_are_reported_and_the_rest_is_there(store):
    store.package("p", file("a", "a.csv"), File("far", content=None, at="far.csv"), "gone")
    problems = {node.name: node.problem for node in store.tree().children("p")[1] if node.problem}
    assert problems == {"far.csv": tree.NO_BYTES, "gone": tree.NOT_HERE}
    files = store.tree(as_files=True)
    assert contents(files, "p") == {"a.csv": "a"}
    listed = files.find("p", (".metadata", "missing.txt")).text.decode()
    assert listed == f"far\t{tree.NO_BYTES}\ngone\t{tree.NOT_HERE}\n"


def test_a_store_that_is_unmounted_does_not_read_as_missing_members(store):
    store.package("p", file("a", "a.csv"))
    contents(store.tree(), "p")
    shutil.rmtree(store.path)
    with pytest.raises(Unavailable):
        store.tree().children("p")


def test_a_series_id_opens_its_current_version_also_as_a_member(store):
    old = file("v1", name="v1.csv", series_id="data", obsoleted_by="v2")
    store.put(old, file("v2", name="v2.csv", series_id="data", obsoletes="v1"))
    store.package("p1", file("a", "a.csv"), series_id="s", obsoleted_by="p2")
    store.package("p2", "data", series_id="s", obsoletes="p1")
    assert contents(store.tree(), "s") == {"v2.csv": "v2"}


def test_a_nested_package_is_a_folder_under_its_own_rules_and_cycles_end(store):
    child = store.package("child", file("c", "in/c.csv"), "p", "child")
    store.package("other", file("o", "o.csv"))
    store.package("p", "child", "other", extra=located("other", "sites/north"))
    view = store.tree()
    assert contents(view, "p") == {"child/in/c.csv": "c", "sites/north/o.csv": "o"}
    assert view.find("p", ("child", ".metadata", "resource-map.xml")).pid == "child"
    store.revoke(child)
    assert contents(view, "p") == {"sites/north/o.csv": "o"}


def test_a_nested_map_that_cannot_be_read_is_reported(store):
    store.put(objects.Thing("bad", objects.ORE, b"<rdf"))
    store.package("p", "bad", file("a", "a.csv"))
    nodes = store.tree().walk("p")[1]
    assert "cannot be read" in nodes["bad",].problem
    assert nodes["a.csv",].cid
    with pytest.raises(InvalidRequest, match="cannot be read"):
        store.tree().children("bad")


def test_nesting_without_end_is_refused(store, monkeypatch):
    monkeypatch.setattr(tree, "MAX_WALKED_PACKAGES", 100)
    for level in range(40):
        for side in "ab":
            store.put(objects.package(f"{side}{level}", [f"a{level + 1}", f"b{level + 1}"]))
    with pytest.raises(InvalidRequest, match="nested packages"):
        store.tree().walk("a0")
    deepest = store.tree().find("a0", tuple(f"a{level}" for level in range(1, 33)))
    assert "nested more than 32" in deepest.problem


def test_what_is_no_package_is_refused_by_name(store):
    store.put(file("a"))
    with pytest.raises(InvalidRequest, match="text/csv, not a package"):
        store.tree().find("a")
    with pytest.raises(NotFound, match="nothing"):
        store.tree().find("nothing")
