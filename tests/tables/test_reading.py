"""The table reader: separators, decimal marks, headers, workbooks and archives."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epiloom import InputError
from epiloom.io.tables import archives, read_table, reading
from epiloom.io.tables.counts import Selection, read_counts

PLAIN = "place,people\nSète,1200\nNîmes,35\n"


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return call


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SAVED = {
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "windows": PLAIN.replace("\n", "\r\n").replace(",", ";").encode("cp1252"),
    "bom": PLAIN.encode("utf-8-sig"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "declared": "sep=;\n" + PLAIN.replace(",", ";"),
    "titles": "People, by town\nMade on 3 May\n\n" + PLAIN + "\nSource: the census\n",
    "padded": "Towns,,\n,,\n,place,people\n,Sète,1200\n,,\n,Nîmes,35\n,,\n",
    "comments": "# of 2020, by town\n" + PLAIN.replace("Nîmes", "# inland\nNîmes"),
    "thousands": PLAIN.replace("1200", '"1,200"'),
    "narrow space": PLAIN.replace("1200", "1\u202f200"),
    "swiss": PLAIN.replace("1200", "1'200"),
    "german": "place;people\nSète;1.200,0\nNîmes;35,0",
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "described": zipped(townsmetadata_csv="a,b", towns_csv=PLAIN),
    "zip": zipped(README_txt="Towns", towns_csv=PLAIN),
    "excel": workbook(Notes=[["Towns"]], Data=[["Towns"], [], ["place", "people"], ["Sète", 1200], ["Nîmes", 35.0]]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_the_same_however_it_was_saved(read, way):
    table = read(SAVED[way])
    assert table.header == ("place", "people")
    assert table.text("PLACE") == ["Sète", "Nîmes"]
    assert table.numbers("People", counts=True).tolist() == [1200, 35]


@pytest.mark.parametrize(
    ("text", "header", "first"),
    [
        ("1,2\n3,4\n", None, ["1", "2"]),
        ("1,5 2,5\n0,5 3\n", None, ["1,5", "2,5"]),
        (",0,5\n0,1,2\n5,3,4\n", ("", "0", "5"), ["0", "1", "2"]),
        (";0-4;5+\n0-4;1,5;2\n5+;3;4\n", ("", "0-4", "5+"), ["0-4", "1,5", "2"]),
        ('"a" "b"\n"a" 1 2\n"b" 3 4\n', ("", "a", "b"), ["a", "1", "2"]),
        ("Ann Bob\nBob Eve\n", None, ["Ann", "Bob"]),
        ("From,To\nAnn,Bob\n", ("From", "To"), ["Ann", "Bob"]),
        ("% sym\n# nodes: 3\n1\t2\n2\t3\n", None, ["1", "2"]),
        ("a,b\nFrom,12\nTo,13\n", ("a", "b"), ["From", "12"]),
        ("From,12\nTo,13\n", None, ["From", "12"]),
        ("from,2010,2020\nx,5,6\ny,7,8\n", ("from", "2010", "2020"), ["x", "5", "6"]),
        ("a,b\nx,NA\ny,1\nz,2\n", ("a", "b"), ["x", "NA"]),
        ("2A,12\n01,13\n02,14\n", None, ["2A", "12"]),
        ("a,M,,F,\n,x,y,x,y\nk,1,2,3,4\nl,1,2,3,4\nm,1,2,3,4\n", ("a", "M x", "M y", "F x", "F y"), list("k1234")),
        ("people\n12\n13\n", ("people",), ["12"]),
        ("people\n12,5\n13,25\n14,5\n", ("people",), ["12,5"]),
    ],
)
def test_the_header_is_told_from_the_data(read, text, header, first):
    table = read(text, known=["from"])
    assert (table.header, [table.cell(0, at) for at in range(table.width)]) == (header, first)


def test_without_a_header_no_full_row_is_lost(read):
    assert read("x y\ny 1\n1 2\n", header=False).text(0) == ["x", "y", "1"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a;b\nx;1,234\ny;987\n", {}, [1234, 987]),
        ("a;b\nx;1,234\ny;0,5\n", {}, [1.234, 0.5]),
        ("a;b\nx;1,234\ny;987\n", {"decimal": ","}, [1.234, 987]),
        ("a;b\n0,5;1.234\n1,5;987\n", {}, [1234, 987]),
        ("a;b\nx;1.234.567\ny;1.200\n", {}, [1234567, 1200]),
        ("a,b\nx,1.234\ny,2.500\n", {}, [1.234, 2.5]),
        ('a,b\nx,"12,34,567"\ny,−1e3\n', {}, [1234567, -1000]),
        (workbook(Data=[["a", "b"], ["x", 1.234], ["y", 987]]), {}, [1.234, 987]),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_decimal_marks_and_thousands(read, text, options, expected):
    assert read(text, **options).numbers("b", counts=True).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\nx;1.234\ny;987\n", r':2: "1.234" in column "b" may have decimals or be in thousands.*`decimal'),
        ("a;b\nx;1.5\ny;2,5\n", r':3: "2,5" in column "b" does not have the decimal mark'),
        ("Title\n\na,b\nx,1\n\ny,many\nz,3\nw,4\n", r':6: "many" in column "b" is not a number'),
        ("a,b\nx,1\ny,\nz,3\n", ':3: the empty cell in column "b"'),
        ("a,b\nx,1\ny,1,200\nz,3\n", ":3: this row has more cells"),
        ("a,b\n1,1,5\n2,2,5\n3,3,5\n4,4,5\n", ":2: this row has more cells"),
        ('a,b\nx,"1\ny,2\n', ":2: has a quote that is never closed"),
        ("a,B,B\nx,1,2\n", "columns 2 and 3 are both named"),
        ("a,bb\nx,1\n", 'Did you mean "bb"'),
        ("\n\n", "it is empty"),
        ("<!DOCTYPE html><html>", "web page"),
        (gzip.compress(PLAIN.encode())[:-12], "cannot be unpacked"),
        (zipped(a_csv=PLAIN, b_csv=PLAIN), 'several files: "a.csv" and "b.csv"'),
        (workbook(A=[["a", "b"], [1, 2]], B=[["a", "b"], [3, 4]]), "several sheets.*`sheet`"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_fault_names_its_place_and_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("b", counts=True)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (b"SQLite format 3\0" + bytes(90), "SQLite"),
        (gzip.compress(b"X\n\0\0\0\x03\0\x04"), "R data"),
        (b"<stata_dta><header>", "Stata"),
        (b"$FL2@(#) SPSS DATA FILE\0", "SPSS"),
        (b"\x89HDF\r\n\x1a\n\0", "NetCDF"),
        (b"ARROW1\0\0", "Feather"),
        (b"7z\xbc\xaf\x27\x1c\0", "7-Zip"),
        (zipped(**{"word/document_xml": "<a/>", "b_xml": ""}), "Word"),
        (b'[\n {"a": 1}]', "JSON"),
        (b'<?xml version="1.0"?>\n<graphml>', "GraphML"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(InputError, match=f"table.csv: is an? [^.]*{name}"):
        read(content)


def test_parquet_is_read_as_its_csv_would_be(read):
    pytest.importorskip("pyarrow")
    columns = {
        "date": pd.to_datetime(["2020-03-01", "2020-03-02", "2020-03-03"]),
        "place": pd.Categorical(["Sète", None, "Sète"]),
        "cases": [1.234, None, 987],
        "shape": [b"\0", b"\1", b"\2"],
    }
    content = pd.DataFrame(columns).to_parquet(row_group_size=2)
    table = read(content)
    assert table.header == ("date", "place", "cases")
    assert (table.cell(2, "date"), table.text("place")) == ("2020-03-03", ["Sète", "", "Sète"])
    assert table.numbers("cases", counts=True, missing=True) == pytest.approx([1.234, np.nan, 987], nan_ok=True)
    with pytest.raises(InputError, match="Parquet file that cannot be read"):
        read(content[:-20])


def test_a_sheet_is_chosen_by_name_and_keeps_its_dates(read):
    content = workbook(A=[["a", "b"], [1, 2]], Cases=[["date", "b"], [dt.datetime(2020, 3, 1), 4]])
    assert read(content, sheet="cases").text("date") == ["2020-03-01"]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a_csv=data)])
def test_an_archive_cannot_unpack_past_the_limit(read, monkeypatch, pack):
    monkeypatch.setattr(archives, "LARGEST", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(pack(b"1,2\n" * 2**19))


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_long_files_are_read_like_short_ones(read, monkeypatch, separator):
    rows = np.random.default_rng(1).integers(0, 50, (300, 3)).astype(str)
    lines = [separator.join(row) for row in rows]
    text = "\n".join(["# edges", separator.join("abc"), *lines[:100], "", *lines[100:]])
    short = read(text)
    monkeypatch.setattr(reading, "_LONG_TEXT", 0)
    monkeypatch.setattr(reading, "_body", None)
    long = read(text)
    assert (long.matrix() == rows.astype(float)).all()
    assert long.lines.tolist() == short.lines.tolist()
    assert long.labels("b")[0] == short.labels("b")[0] == list(dict.fromkeys(rows[:, 1]))


PIECES = [*',,,;;\t\n\n\n "#.-|', "1", "23", "1,000", "2020-03-01", "1/2/20", "3 mai", "date", "day", "week", "x", "²"]


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=24).map("".join))
def test_any_text_gives_counts_or_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text, "utf-8")
    try:
        counts = read_counts(path, Selection(year=2020))
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert all(len(column) == len(set(counts.times)) for column in counts.columns.values())
