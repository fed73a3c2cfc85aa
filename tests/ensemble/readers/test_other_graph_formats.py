import networkx as nx
import pytest

import ensemble


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_adjlist, nx.write_multiline_adjlist])
def test_a_graph_format_that_is_not_read_is_refused_under_any_name(tmp_path, write):
    write(nx.DiGraph([("a", "b"), ("a", "c"), ("b", "c")]), tmp_path / "web.txt")
    with pytest.raises(ensemble.InputError, match="Save it as GraphML"):
        ensemble.read_network(tmp_path / "web.txt")
