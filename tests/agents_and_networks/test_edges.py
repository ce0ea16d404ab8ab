"""Edge lists: how people and their contacts are read from a file or from the scenario."""

import zipfile

import pytest

from epiloom.errors import InputError, InputWarning
from epiloom.io.edges import written_edges
from epiloom.io.networks.edge_files import read_edges
from epiloom.io.tables import TableFile
from epiloom.simulation import load


def table_of(edges):
    weights = [1] * len(edges.first) if edges.weights is None else edges.weights
    names = edges.names
    return {(names[a], names[b]): w for a, b, w in zip(edges.first, edges.second, weights, strict=True)}


@pytest.fixture
def read(tmp_path):
    def reader(text, *columns):
        (tmp_path / "edges.txt").write_bytes(text.encode())
        return read_edges(TableFile(tmp_path / "edges.txt"), columns)

    return reader


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1 2\n2 10\n", ()),
        ("10\t2\r\n2\t1\r\n1\t2\r\n2\t2\r\n", ()),
        ("# Nodes: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t10\n", ()),
        ("Source;Target;Type\n1;2;Undirected\n2;10;Undirected\n", ()),
        ("who,whom\n1,2.0\n2,10.0\n", ()),
        (",a,b\n0,1,2\n1,2,10\n", ()),
        ("1 2 {}\n2 10 {}\n", ()),
        ("case_id,contact_id,date\n1,2,2020-03-01\n2,10,2020-03-02\n", ()),
        ("t i j\n20 1 2\n40 2 10\n", ()),
        ("20 1 2\n40 2 1\n60 2 10\n", ("time", "from", "to")),
        ("20 1 2 A B\n60 2 10 B B\n", ("time", "from", "to", "class", "class")),
        ("weight,to,from\n5,1,2\n6,2,10\n", ("from", "to")),
    ],
)
def test_the_usual_forms_give_the_same_graph(read, text, columns):
    edges = read(text, *columns)
    assert edges.names == ["1", "2", "10"]
    assert table_of(edges) == {("1", "2"): 1, ("2", "10"): 1}


def test_the_weights_of_a_repeated_pair_add_and_a_loop_only_names_someone(read):
    edges = read("Zoé;Ana;1,5\nAna;Zoé;2\nBob;Bob;7\n", "from", "to", "weight")
    assert edges.names == ["Ana", "Bob", "Zoé"] and table_of(edges) == {("Ana", "Zoé"): 3.5}
    assert table_of(read("poids,de,vers\n4,Ana,Bob\n")) == {("Ana", "Bob"): 4}


@pytest.mark.parametrize("text", ["a b\nb c\nc d\n", "u v\nv w\nw x\n", "source b\nb c\nc d\n", "x y\ny 1\n1 2\n"])
def test_a_first_edge_is_not_taken_for_a_header(read, text):
    assert len(read(text).first) == 3


def test_a_zipped_log_of_contacts(tmp_path):
    with zipfile.ZipFile(tmp_path / "tij.dat.zip", "w") as archive:
        archive.writestr("tij.dat", "20 492 938\r\n40 938 492\r\n40 15 492\r\n")
    edges = read_edges(TableFile(tmp_path / "tij.dat.zip"), ["time", "from", "to"])
    assert table_of(edges) == {("15", "492"): 1, ("492", "938"): 1}


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("20 1 2\n40 2 3\n", (), 'columns = ["time", "from", "to"]'),
        ("20 1 2\n40 2 3\n", ("from", "to"), "has 3 columns"),
        ("1\n2\n", (), "needs two people"),
        ("1 2 3\n", ("from", "to", "wieght"), 'Did you mean "weight"'),
        ("1 2 3\n", ("from", "from", "to"), "once each"),
        ("from,to\n1,2\n3,\n4,5\n", (), "edges.txt:3"),
        ("from,to,weight\n1,2,1\n3,4,-2\n", (), 'edges.txt:3: "-2"'),
        ("from,to,weight\n1,2,1\n3,4,much\n5,6,1\n", (), '"much"'),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, columns, words):
    with pytest.raises(InputError) as caught:
        read(text, *columns)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ana,Bob\nBOB,Zoé\n", '"BOB" and "Bob"'),
        ("1,2\n2,NA\n3,4\n", '"NA"'),
        ("1,2\n3,4\n5,6\n7,8\n9,10\n11,l2\n", '"l2"'),
    ],
)
def test_a_likely_slip_in_a_name_is_warned_of(read, text, words):
    with pytest.warns(InputWarning, match=words):
        read(text)


def test_edges_go_to_text_and_back():
    edges = written_edges([["Jean Valjean", 'the "chief"', 0.1], [1, 2.0], ["alone"]])
    again = written_edges(edges.as_text())
    assert again.names == edges.names == ["1", "2", "alone", 'the "chief"', "Jean Valjean"]
    assert table_of(again) == {("1", "2"): 1, ('the "chief"', "Jean Valjean"): 0.1}


PATH = {("Ana", "Bob"): 1, ("Bob", "Zoé"): 1}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header", ["case_id,contact_id", "Infector,Infectee", "Émetteur;Destinataire", "Person1\tPerson2", "i j", "de,à"]
)
@pytest.mark.parametrize("names", [("P1", "P2", "P3"), ("Ana", "Bob", "Zoé"), ("1", "2", "3")])
def test_titles_are_not_people(read, header, names):
    gap = next(mark for mark in ",;\t " if mark in header)
    assert read(f"{header}\n{gap.join(names[:2])}\n{gap.join(names[1:])}\n").names == list(names)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "A,B\nC,D\nD,E\n",
        "I,J\nK,L\nL,M\n",
        "DE,AT\nFR,IT\nIT,ES\n",
        "node1,node2\nnode3,node4\nnode4,node5\n",
        "P1,P2\nP3,P4\nP4,P5\n",
        "from,to,weight\nA,B,2\nC,D,1\nD,E,3\n",
        "source;target;weight\nDE;A;2\nC;D;1\nD;E;3\n",
    ],
)
def test_a_first_pair_that_meets_nobody_else_is_kept(read, text):
    assert len(read(text).names) == 5


def test_a_first_row_in_doubt_is_warned_of_until_header_settles_it(read, tmp_path):
    with pytest.warns(InputWarning, match="header = true"):
        assert len(read("Gauche,Droite\nAna,Bob\nBob,Zoé\n").names) == 5
    assert table_of(read_edges(TableFile(tmp_path / "edges.txt", header=True))) == PATH


def test_a_title_above_the_header_is_no_edge(read):
    assert table_of(read("Contacts,March\nfrom,to\nAna,Bob\nBob,Zoé\n")) == PATH


def test_a_world_names_its_columns_and_keeps_some_rows(tmp_path):
    (tmp_path / "log.csv").write_text("jour;b;a;durée\n1;Ana;Bob;1,5\n1;Bob;Ana;1\n2;Bob;Zoé;4\n", "utf-8")
    keys = {"from": "a", "to": "b", "weight": "durée", "where": {"jour": 1}}
    world = {"kind": "network", "file": str(tmp_path / "log.csv"), **keys}
    edges = load({"model": "small-world", "initial": {"I": 1}, "world": world, "run": {"days": 1}}).world.source
    assert table_of(edges) == {("Ana", "Bob"): 2.5}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",A,B,C\nA,0,2,0\nB,2,0,1\nC,0,1,0\n", "ABC"),
        ("nom;C;A;B\nA;;;2\nB;1;2;\nC;;;1\n", "ABC"),
        ('"A" "B" "C"\n"A" 0 2 0\n"B" 2 0 1\n"C" 0 1 0\n', "ABC"),
        ("A,B,C\n0,2,0\n0,0,1\n0,0,0\n", "ABC"),
        ("A,0,2,0\nB,2,0,1\nC,0,1,0\n", "ABC"),
        (",i,j,k\ni,0,2,0\nj,2,0,1\nk,0,1,0\n", "ijk"),
        (",1,2,3\n1,0,2,0\n2,2,0,1\n3,0,1,0\n", "123"),
        ("1,2,3\n0,2,0\n2,0,1\n0,1,0\n", "123"),
        ("0 2 0\n2 0 1\n0 1 0\n", "012"),
    ],
)
def test_an_adjacency_matrix(read, text, names):
    assert table_of(read(text)) == {(names[0], names[1]): 2, (names[1], names[2]): 1}


def test_a_matrix_that_is_not_symmetric_is_warned_of(read):
    with pytest.warns(InputWarning, match="not symmetric"):
        assert table_of(read(",A,B,C\nA,0,2,0\nB,3,0,1\nC,0,0,0\n")) == {("A", "B"): 3, ("B", "C"): 1}


@pytest.mark.parametrize("name", ["g.graphml", "g.gexf", "g.graphml.gz"])
def test_graphml_and_gexf_keep_names_weights_and_people_alone(tmp_path, name):
    nx = pytest.importorskip("networkx")
    write = nx.write_gexf if "gexf" in name else nx.write_graphml
    graph = nx.Graph([("n0", "n1", {"weight": 2.5}), ("n1", "n2", {"weight": 1.0})])
    graph.add_node("n3")
    nx.set_node_attributes(graph, dict(zip(graph, ("Ana", "Bob", "Zoé", "Max"), strict=True)), "label")
    write(graph, tmp_path / name)
    edges = read_edges(TableFile(tmp_path / name))
    assert "Max" in edges.names and table_of(edges) == PATH | {("Ana", "Bob"): 2.5}
    write(nx.DiGraph(list(PATH)), tmp_path / name)
    with pytest.warns(InputWarning, match="directed"):
        assert table_of(read_edges(TableFile(tmp_path / name))) == PATH


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<?xml version="1.0"?>\n<graphml><graph>', "not valid XML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml></graphml>', "entities"),
        ("<gexf></gexf>", "GEXF file that cannot be read"),
        ("graph [\n node [ id 1 ]\n]", "GML network"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
    ],
)
def test_a_file_of_a_graph_that_cannot_be_read_is_named(read, text, words):
    pytest.importorskip("networkx")
    with pytest.raises(InputError, match=words):
        read(text)
