"""Pyramids and contact matrices as they are published: by their labels, with everyone counted once."""

import math
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scenarios import refusal, sir

import epiloom
from epiloom.io.demography.age_labels import parse_age
from epiloom.simulation import load

pytestmark = pytest.mark.filterwarnings("error::epiloom.InputWarning")

PEOPLE = [2300, 5200, 1900]
MATRIX = np.array([[9, 4, 1], [4, 8, 3], [1, 3, 5]])


@pytest.fixture
def file(tmp_path):
    def write(text, **keys):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return {"file": str(tmp_path / "table.csv"), **keys}

    return write


def people(population, ages=(0, 20, 65)):
    return load(sir(world={"ages": list(ages), "population": population})).world.population.people[0].tolist()


def children(contacts):
    return {"ages": [0, 5, 10], "oldest": 15, "population": [1000] * 3, "contacts": contacts, "normalise": False}


def matrix(contacts):
    return load(sir(world=children(contacts))).world.population.layers[0]


@pytest.mark.parametrize(
    ("start", "end", "labels"),
    [
        (20, 25, "20-24|20–24 ans|De 20 à 24 ans|[20,25)|[20;25[|Y20-24|20 to 24 years|20 à moins de 25 ans|pop_20_24"),
        (20, 25, "X20.24|age20to24|Hommes 20 à 24 ans|P20_POP2024|20-24 (1)|F20_24|20_24_M"),
        (0, 5, "<5|under 5|Moins de 5 ans|Less than 5 years|Y_LT5|≤4|4 ans ou moins|00-04|0-59 months|up to 4"),
        (
            85,
            math.inf,
            "85+|85 ans ou plus|85 and over|>=85|≥ 85|Y_GE85|85plus|X85.|[85,Inf)|85 et +|P20_POP85P|85-999",
        ),
        (0.5, 1, "6-11 mois|6 to 11 months"),
        (0.5, 5, "6 months to 4 years"),
        (5, 10, "05-Sep|9-May|05-sept"),
        (10, 15, "Oct-14|oct.-14"),
    ],
)
def test_labels_of_ages(start, end, labels):
    for label in labels.split("|"):
        span = parse_age(label, strict=True)
        assert span and (span.start, span.end) == pytest.approx((start, end)), label


@pytest.mark.parametrize("title", ["2020", "pop2020", "area_km2", "Deaths 0-19", "% 65+", "code1", "P20_POP", "V1"])
def test_titles_that_are_no_ages(title):
    assert parse_age(title, strict=True) is None


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age;sexe;population|0-19;Ensemble;2300|20-64;Ensemble;5200|65+;Ensemble;1900", {}),
        ("Âge;Femmes;Hommes|0-19;1100;1200|20-64;2700;2500|65+;1100;800|Ensemble;4900;4500", {}),
        ("Age,M,F|0-19,1100,1200|20-64,2700,2500|65+,1100,800", {}),
        ("Age,PopMale,PopFemale,PopTotal|0-19,1100,1200,2300|20-64,2700,2500,5200|65+,1100,800,1900", {}),
        ("Groupe d'âges;Hommes (%);Hommes;Femmes|0-19;25;1100;1200|20-64;55;2700;2500|65+;20;1100;800", {}),
        ("Âge;Sexe;|;Hommes;Femmes|0-19;1100;1200|20-64;2700;2500|65+;1100;800", {}),
        ("age,a,b|0-19,1100,1200|20-64,2700,2500|65+,1100,800", {"column": ["a", "b"]}),
        ("age,2019,2020|0-19,1,2300|20-64,2,5200|65+,3,1900", {"column": 2020}),
        ("sexe;age;pop|1;0;1100|2;0;1200|1;20;2700|2;20;2500|1;65;1100|2;65;800", {}),
        ("sexe;age;pop|0;0;2300|1;0;1100|2;0;1200|0;20;5200|1;20;2700|2;20;2500|0;65;1900|1;65;1100|2;65;800", {}),
        ("sex,age,OBS_VALUE|T,TOTAL,9400|T,Y_LT20,2300|T,Y20-64,5200|T,Y_GE65,1900|F,Y_LT20,1200|T,UNK,0", {}),
        ("ANNEE;AGE;POP|2023;0;1|2023;20;2|2024;0;2300|2024;20;5200|2024;65;1900", {"where": {"annee": 2024}}),
        (
            "zone,age,n|N,0-19,2000|S,0-19,300|Total,0-19,2300|N,20-64,5200|Total,20-64,5200|S,65+,1900|Total,65+,1900",
            {"sum_over": "zone"},
        ),
        ("name,0-19,20-64,65+,Total|N,2000,5000,1000,8000|S,300,200,900,1400", {"sum_over": "name"}),
        ("name,65+,0-19,20-64|N,1900,2300,5200|S,300,200,900", {"where": {"name": "N"}}),
        ("65+,0-19,20-64,Total|1900,2300,5200,9400", {}),
        ("0,20,65|2300,5200,1900", {}),
        ("age,population|All ages,9400|0-19,2300|20-64,5200|65+,1900|18 and over,7400|Median age,41.5", {}),
        ("age,population|999,9400|0,2300|20,5200|65,1900", {}),
        ("age,population|0-9,1000|10-19,1300|0-19,2300|20-64,5200|65+,1900|75+,900", {}),
        ("age;population|Moins de 20 ans;2300|dont filles;1100|20 à 64 ans;5200|65 ans ou plus;1900", {}),
        ("age,population|0-20,2300|20-65,5200|65-100,1900", {}),
        ("age,population|0-5 months,50|6-23 months,250|2-19 years,2000|20-64 years,5200|65+ years,1900", {}),
        ("age_months,population|0,300|24,2000|240,5200|780,1900", {}),
        ("mois,age,population|1,0,2300|1,20,5200|1,65,1900", {}),
        ("id,year,lower,population|1,2020,0,2300|2,2020,20,5200|3,2020,65,1900", {}),
        (",classe,n|0,0-19,2300|1,20-64,5200|2,65+,1900", {}),
        ('"","x"|"1",2300|"2",5200|"3",1900', {}),
        ("n°;classe;effectif|1;0;2300|2;20;5200|3;65;1900", {}),
        ("age,population|<20,2300|20-64,5200|>64,1900|Total au 1er janvier,9400|dont femmes de 75 ans ou plus,9", {}),
        ("Âge;Sexe masculin;Sexe féminin|0;1100;1200|20;2700;2500|65;1100;800", {}),
        ("id,population|1,2300|2,5200|3,1900", {}),
        ("population,age|2300,0|5200,20|1900,65", {}),
        ("Under 1,300|1,2000|20,5200|65,1900", {}),
        ("born,population|2004-2023,2300|1959-2003,5200|1958 ou avant,1900", {"year": 2024}),
        ("age,population|adults,5200|children,2300|seniors,1900", {}),
        ("age;Population (en milliers)|0-19;2,3|20-64;5,2|65+;1,9", {}),
        ("age;population|0-19;2.300|20-64;5.200|65+;1.900", {"decimal": ","}),
    ],
)
def test_a_pyramid_counts_everyone_once(file, text, keys):
    assert people(file(text, **keys)) == pytest.approx(PEOPLE)


def test_a_part_of_a_group_splits_it(file):
    text = "age;population|0-19 ans;2300|20-64 ans;5200|65 ans ou plus;1900|dont 75 ans ou plus;900"
    assert people(file(text), (0, 20, 65, 75)) == [2300, 5200, 1000, 900]


def test_a_closed_last_group_holds_nobody_older(file):
    with pytest.warns(epiloom.InputWarning, match="nobody aged 70 or more"):
        assert people(file("age,population|0-59,6000|60-69,1000"), (0, 65, 80)) == [6500, 500, 0]


def test_a_workbook_laid_out_as_insee_does(tmp_path):
    book = openpyxl.Workbook()
    for name, each in (("2023", 1), ("2024", 600)):
        sheet = book.create_sheet(name)
        titles = ["Année de naissance", "Âge révolu", "Nombre d'hommes", "Nombre de femmes", "Ensemble"]
        rows = [[2023 - age, age, each, each, 2 * each] for age in range(100)]
        last = ["1923 ou avant", "100 ou plus", each, each, 2 * each]
        total = ["Total", None, 101 * each, 101 * each, 202 * each]
        for row in (["Population par sexe et âge"], [], titles, *rows, last, total, ["Champ : France."]):
            sheet.append(row)
    book.save(path := tmp_path / "pyramide.xlsx")
    assert people({"file": str(path), "sheet": 2024}) == [24000, 54000, 43200]


def test_parquet_keeps_an_index_of_ages(tmp_path):
    pytest.importorskip("pyarrow")
    labels = pd.Index(["0-4", "10-14", "5-9"], name="age")
    pd.DataFrame(MATRIX[np.ix_([0, 2, 1], [0, 2, 1])] / 8, labels, list(labels)).to_parquet(tmp_path / "m.parquet")
    assert matrix(str(tmp_path / "m.parquet")) == pytest.approx(MATRIX / 8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("naissance,population|2023,5|2022,6|2021,7", "year = 2024"),
        ("2023,5|2022,6|2021,7", "years of birth"),
        ("month,population|1,5|2,6|3,7", "no column of ages"),
        ("year,age,population|2020,0,5|2020,20,6|2021,0,7|2021,20,8", 'where = { "year" = "2021" }'),
        ("age,population|0-19,5|15-64,6|65+,7", "overlaps"),
        ("age,population|0-64,5|65+,6|dont 75+,7", "larger than the whole"),
        ("age,population|0-19,5|twenty,6|65+,70", 'table.csv:3: "twenty"'),
        ("age,population|0-4,5|2024-09-05,6|10+,70", "turned a group such as 5-9 into a date"),
        ("age,population|0-19,5|20-64,|65+,7", "table.csv:3: the empty cell"),
        ("age,pop2019,pop2020|0-19,5,5|20+,6,6", "several columns of population"),
        ("age,density|0-19,5|20+,6", '"population"'),
        ("," + "x|" + "|".join(f"{row},5" for row in range(1, 91)), "has 90 age groups"),
    ],
)
def test_a_pyramid_in_doubt_is_refused_with_the_cause(file, text, words):
    with warnings.catch_warnings(action="ignore"):  # a row that is refused may also leave a gap in the ages
        assert words in refusal(sir(world={"ages": [0, 20, 65], "population": file(text)}))


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        ("age,population|0-19,2300|65+,1900", "no age group from 20 up to 65", [2300, 0, 1900]),
        ("age,population|0-19,2300|20-64,5200|65+,1900|Inconnu,50", "unknown age", PEOPLE),
        ("age,population|0-19,2300|20-64,5200|65+,1900|Total,12000", "ages come to 9,400", PEOPLE),
        ("age,femmes|0-19,2300|20-64,5200|65+,1900", "not the other sex", PEOPLE),
        ("age,population|a,2300|b,5200|c,1900", "do not tell their ages", PEOPLE),
    ],
)
def test_what_a_pyramid_leaves_open_is_warned_of(file, text, words, expected):
    with pytest.warns(epiloom.InputWarning, match=words):
        assert people(file(text)) == expected


def pairs(row, labels=("0-4", "5-9", "10-14")):
    return "|".join(row.format(a=labels[a], b=labels[b], n=MATRIX[a, b]) for b in (2, 0, 1) for a in (0, 2, 1))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age,0-4,10-14,5-9|0-4,9,1,4|10-14,1,5,3|5-9,4,3,8", {}),
        ("age,0-4,5-9,10-14|10-14,1,3,5|5-9,4,8,3|0-4,9,4,1", {}),
        (";10 ans et plus;5 à 9 ans;Moins de 5 ans|0-4;1;4;9|5-9;3;8;4|10+;5;3;1", {}),
        (",0,10,5|10,1,5,3|0,9,1,4|5,4,3,8", {}),
        ('"","X0.4","X10.","X5.9"|"[0,5)",9,1,4|"[5,10)",4,3,8|"10+",1,5,3', {}),
        ('"","V1","V2","V3"|"1",9,4,1|"2",4,8,3|"3",1,3,5', {}),
        (",age,0-4,5-9,10-14|0,10-14,1,3,5|1,5-9,4,8,3|2,0-4,9,4,1", {}),
        ("age,0-4,5-9,10-14,Total|0-4,9,4,1,14|5-9,4,8,3,15|10-14,1,3,5,9|Total,14,15,9,38", {}),
        ("contact,0-4,10-14,5-9|participant,,,|0-4,9,1,4|10-14,1,5,3|5-9,4,3,8", {}),
        (",adults,children,elderly|adults,8,4,3|children,4,9,1|elderly,3,1,5", {}),
        ("0-4,9,4,1|5-9,4,8,3|10-14,1,3,5", {}),
        ("0,9,4,1|5,4,8,3|10,1,3,5", {}),
        ("0,5,10+|9,4,1|4,8,3|1,3,5", {}),
        ("lieu,age,0,5,10|a,0,9,4,1|a,5,4,8,3|a,10,1,3,5|b,0,1,1,1|b,5,1,1,1|b,10,1,1,1", {"where": {"lieu": "a"}}),
        ("lieu,age,0,5,10|a,0,8,3,0|a,5,3,7,2|a,10,0,2,4|b,0,1,1,1|b,5,1,1,1|b,10,1,1,1", {"sum_over": "lieu"}),
        ("age_from,age_to,contacts|" + pairs("{a},{b},{n}"), {}),
        (pairs("{a},{b},{n}", (0, 5, 10)), {}),
        ("k,p,q,r,s|" + pairs("a,{a},{b},{n},1") + "|" + pairs("b,{a},{b},7,1"), {"where": {"k": "a"}, "column": "r"}),
    ],
)
def test_a_matrix_goes_by_its_labels(file, text, keys):
    assert matrix(file(text, **keys)) == pytest.approx(MATRIX)


@pytest.mark.filterwarnings("ignore:.*transposed")
@pytest.mark.parametrize(
    ("titles", "keys"), [("age_contact,age_participant,n", {}), ("b,a,n", {"from": "a", "to": "b", "column": "n"})]
)
def test_the_rows_of_a_matrix_in_pairs_are_the_participants(file, titles, keys):
    text = f"{titles}|0-4,0-4,1|5+,0-4,2|0-4,5+,3|5+,5+,4"
    assert matrix(file(text, **keys)) == pytest.approx(np.array([[1, 1, 1], [3, 2, 2], [3, 2, 2]]))


def test_labels_out_of_order_on_one_side_are_warned_of(file):
    with pytest.warns(epiloom.InputWarning, match="one side only"):
        assert matrix(file("0-4,10-14,5-9|9,1,4|1,5,3|4,3,8")) == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",0-4,5-9,10+|0-2,9,4,1|3-9,4,8,3|10+,1,3,5", "different age groups"),
        (",15-24,25-64,65+|15-24,9,4,1|25-64,4,8,3|65+,1,3,5", "no contacts for those under 15"),
        (",0-4,5+,10+|0-4,9,4,1|5+,4,8,3|10+,1,3,5", "overlap"),
        ("k,p,q,r|" + pairs("a,{a},{b},{n}") + "|" + pairs("b,{a},{b},7"), 'sum_over = "k"'),
    ],
)
def test_a_matrix_in_doubt_is_refused_with_the_cause(file, text, words):
    assert words in refusal(sir(world=children(file(text))))


def test_the_keys_of_a_file_are_kept_in_the_result(file):
    text = "an;age;pop|2023;0;1|2023;20;2|2024;0;2300|2024;20;5200|2024;65;1900"
    world = {"ages": [0, 20, 65], "population": file(text, where={"an": 2024}, decimal=",")}
    assert epiloom.run(epiloom.run(sir(world=world, days=1))).S.values[0, 0] == pytest.approx(9300)
