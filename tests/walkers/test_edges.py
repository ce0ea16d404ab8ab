import zipfile

import pytest

from epiloom.errors import InputError, InputWarning
from epiloom.io.edge_files import read_edges
from epiloom.io.edges import written_edges
from epiloom.io.tables import TableFile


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
