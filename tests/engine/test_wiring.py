import networkx as nx

from lonform.engine.wiring import Altered, difference


def test_equal_graphs_have_no_difference():
    assert not difference(nx.DiGraph([("a", "b")]), nx.DiGraph([("a", "b")]))


def test_edges_that_come_and_go_are_found_with_their_vertices():
    before, after = nx.DiGraph([("a", "b"), ("b", "c")]), nx.DiGraph([("b", "a"), ("a", "d")])
    found = difference(before, after)
    assert sorted(found.added_edges) == [("a", "d"), ("b", "a")]
    assert found.removed_edges == [("a", "b"), ("b", "c")]
    assert found.added_vertices == ["d"]
    assert found.removed_vertices == ["c"]
    assert list(before) == ["a", "b", "c"]


def test_only_the_attributes_that_differ_are_given():
    before, after = nx.DiGraph(), nx.DiGraph()
    before.add_node("a", state="online", location="HALL")
    after.add_node("a", state="offline", location="HALL")
    before.add_edge("a", "b", login=True)
    after.add_edge("a", "b")
    found = difference(before, after)
    assert found.altered_vertices == {"a": Altered({"state": "online"}, {"state": "offline"})}
    assert found.altered_edges == {("a", "b"): Altered({"login": True}, {"login": None})}
