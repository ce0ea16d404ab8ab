"""Tables of regions and of routes as they are published."""

import json

import numpy as np
import openpyxl
import pytest
from scenarios import refusal, sir

import epiloom
from epiloom.simulation import load

pytestmark = pytest.mark.filterwarnings("error::epiloom.InputWarning")

THREE = {"Nord": [700_000], "Sud": [250_000], "Est": [9_000]}
BY_AGE = {"Nord": [320, 900, 700], "Sud": [80, 225, 175]}
AGES = {"ages": [0, 20, 65]}


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv", **keys):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return {"file": str(tmp_path / name), **keys}

    return write


def scenario(**keys):
    return sir(world={"kind": "regions", **keys}, seeds=1)


def people(population, **keys):
    world = load(scenario(population=population, **keys)).world
    return dict(zip(world.directory.names, world.population.people.round(6).tolist(), strict=True))


@pytest.mark.parametrize("first", ["City", "Region", "County", "Place", "Somme", "All Saints"])
@pytest.mark.parametrize("header", ["name,population|", "Commune,Habitants en 2021|", ""])
def test_the_first_region_may_have_any_name(file, header, first):
    assert people(file(f"{header}{first},700000|Sud,250000")) == {first: [700_000], "Sud": [250_000]}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("name,population|Nord,700000|Sud,250000|Est,9000|Total,959000", {}),
        ("nom;population|Ensemble;959 000|Nord;700 000|dont Lille;200 000|Sud;250 000|Est;9 000", {}),
        ("code;nom;population|1;Nord;700000|2;Sud;250000|3;Est;9000|TOTAL;;959000", {}),
        ("zone,nom,pop|a,Nord,700000|a,Sud,250000|a,Total,950000|b,Est,9000|b,Total,9000|,Total général,959000", {}),
        ("code,name,area,Population 2021,density|1,Nord,35,700000,20|2,Sud,50,250000,5|3,Est,9,9000,1", {}),
        ("nom;Population municipale;Population totale|Nord;700000;700100|Sud;250000;250100|Est;9000;9100", {}),
        ("name,men,women|Nord,300000,400000|Sud,125000,125000|Est,4000,5000", {}),
        ("name,0-19,20+|Nord,300000,400000|Sud,125000,125000|Est,4000,5000", {}),
        ("name,year,pop|Nord,1,5|Nord,2,700000|Sud,2,250000|Est,2,9000", {"where": {"year": 2}}),
        ("region,town,pop|Nord,a,600000|Nord,b,100000|Sud,c,250000|Est,d,9000", {"sum_over": "town"}),
        ("a,b,c|1,Nord,700000|2,Sud,250000|3,Est,9000", {"names": "b", "column": "c"}),
        ("59,Nord,700000|13,Sud,250000|67,Est,9000", {}),
    ],
)
def test_a_table_of_regions_counts_everyone_once(file, text, keys):
    assert people(file(text, **keys)) == THREE


@pytest.mark.parametrize(
    "text",
    [
        "name,population|Ruritania,959000|Nord,700000|Sud,250000|Est,9000",
        "name,population|Nord,700000|Sud,250000|Est,9000|,959000",
        "name,population|Nord,700000|France,959000|Sud,250000|Est,9000",
        "name,population|Nord,700000|Sud,250000|Est,9000|United States,960000",
        "code,nom,pop|1,Nord,700000|2,Sud,250000|,Continent,950000|3,Est,9000",
    ],
)
def test_a_national_row_is_left_out_with_a_warning(file, text):
    with pytest.warns(epiloom.InputWarning, match="total of other rows"):
        assert people(file(text)) == THREE
        assert people(file(text), names=file(text)) == THREE


def test_a_nation_and_its_divisions_above_the_states_are_left_out(file):
    states = np.random.default_rng(1).integers(500_000, 9_000_000, 20)
    rows = [("Nation", states.sum()), *((f"Division {k}", states[k::4].sum()) for k in range(4))]
    rows += [(f"State {k}", count) for k, count in enumerate(states)] + [("Island", 300_001)]
    with pytest.warns(epiloom.InputWarning, match="totals of other rows"):
        found = people(file("name,population|" + "|".join(f"{name},{count}" for name, count in rows)))
    assert list(found.values()) == [[count] for count in (*states, 300_001)]


def test_one_total_is_enough(file):
    with pytest.warns(epiloom.InputWarning, match='"US" is the total'):
        assert list(people(file("state,population|US,1000|CA,500|TX,300|NY,200"))) == ["CA", "TX", "NY"]


def test_a_sum_by_chance_is_no_total(file):
    towns = np.random.default_rng(1).integers(1, 3000, 3000)
    assert len(people(file("name,population|" + "|".join(f"t{k},{n}" for k, n in enumerate(towns))))) == 3000
    text = "name,population|Town,1000|A,500|B,300|C,200"
    with pytest.warns(epiloom.InputWarning, match="may be a total"):
        assert len(people(file(text))) == 4
    assert len(people(file(text), names=["Town", "A", "B", "C"])) == 4


@pytest.mark.parametrize(
    "text",
    [
        "name,65+,0-19,20-64|Nord,700,320,900|Sud,175,80,225",
        "name,65,20,0|Nord,700,900,320|Sud,175,225,80",
        "nom,Seniors (65+),Enfants (0-19),Adultes (20-64)|Nord,700,320,900|Sud,175,80,225",
        "name,0-9,10-19,20+|Nord,150,170,1600|Sud,35,45,400",
        "code,name,area,pop_0_19,pop_20_64,pop_65plus,total|1,Nord,7,320,900,700,1920|2,Sud,8,80,225,175,480",
        "nom;H 0-19;H 20+;F 0-19;F 20+|Nord;120;900;200;700|Sud;40;200;40;200|Total;160;1100;240;900",
        "name,population,0-19,20-64,65+,75+|Nord,1920,320,900,700,9|Sud,480,80,225,175,9",
        "name,adults,children,seniors|Nord,900,320,700|Sud,225,80,175",
        "region,age,population|Nord,20+,1600|Nord,0-19,320|Nord,Total,1920|Sud,0-19,80|Sud,20+,400|Sud,Total,480",
        "region,sex,age,n|Nord,M,0,120|Nord,F,0,200|Nord,M,20,900|Nord,F,20,700|Sud,F,0,80|Sud,M,20,400",
    ],
)
def test_regions_by_age_go_by_their_labels(file, text):
    assert people(file(text), **AGES) == BY_AGE


def test_shares_by_age_divide_the_total(file):
    assert people(file("name,total,0-19,20+|Nord,2000,25,75"), ages=[0, 20]) == {"Nord": [500, 1500]}


def test_spare_columns_are_no_age_groups(file):
    table = file("name,population,area,density|Nord,700000,3500,200|Sud,250000,5000,50")
    assert people(table, ages=[0, 65], pyramid=[4, 1]) == {"Nord": [560_000, 140_000], "Sud": [200_000, 50_000]}
    with pytest.warns(epiloom.InputWarning, match="spread evenly"):
        assert people(table, ages=[0, 65])["Nord"] == [455_000, 245_000]


def test_a_workbook_with_the_sexes_above_the_ages(tmp_path):
    def row(code, name, men, women):
        return [
            code,
            name,
            *(n for part in (np.add(men, women), men, women) for n in (*map(int, part), int(sum(part)))),
        ]

    ages = ["0 à 19 ans", "20 à 64 ans", "65 ans et plus", "Total"]
    book = openpyxl.Workbook()
    for cells in (
        ["Estimation de population au 1er janvier"],
        [],
        [
            "Départements",
            None,
            *(title for sex in ("Ensemble", "Hommes", "Femmes") for title in (sex, None, None, None)),
        ],
        [None, None, *ages * 3],
        row("01", "Nord", [120, 400, 300], [200, 500, 400]),
        row("2A", "Sud", [40, 100, 75], [40, 125, 100]),
        row("France métropolitaine", None, [160, 500, 375], [240, 625, 500]),
        row("971", "Île", [1, 2, 3], [1, 2, 3]),
        row("France métropolitaine et DOM", None, [161, 502, 378], [241, 627, 503]),
        ["Source : Insee"],
    ):
        book.active.append(cells)
    book.save(path := tmp_path / "estimations.xlsx")
    with pytest.warns(epiloom.InputWarning, match="France métropolitaine"):
        assert people(str(path), **AGES) == BY_AGE | {"Île": [2, 4, 6]}
    one = {"file": str(path), "where": {"Départements": "2A"}}
    assert load(sir(world={**AGES, "population": one})).world.population.people.tolist() == [BY_AGE["Sud"]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("code,nom|11,Amont|12,Aval", '"population"'),
        ("11,Amont|12,Aval", '"population"'),
        ("nom,superficie (km²)|Amont,110|Aval,120", '"population"'),
        ("name,Population density|Amont,110|Aval,120", '"population"'),
        ("name,pop2010,pop2020|Amont,1,2|Aval,3,4", "several columns"),
        ("name,year,pop|Amont,2010,2|Amont,2020,4", 'where = { "year" = "2020" }'),
        ("name,pop|Amont,NA|Aval,4|Plaine,6", 'table.csv:2: "NA"'),
        ("Amont,NA|Aval,4|Plaine,6", 'table.csv:1: "NA"'),
    ],
)
def test_a_table_of_regions_in_doubt_is_refused(file, text, words):
    assert words in refusal(scenario(population=file(text)))


def test_a_column_with_an_unknown_title_is_warned_of(file):
    with pytest.warns(epiloom.InputWarning, match='"size" is taken for the population'):
        assert people(file("name,size|Le\u00a0Bourg,5|Aval,7")) == {"Le Bourg": [5], "Aval": [7]}


def test_where_chooses_among_shapes(file):
    properties = [{"nom": name, "reg": zone, "population": 5} for name, zone in (("A", 1), ("B", 2), ("C", 1))]
    features = [{"type": "Feature", "properties": own, "geometry": None} for own in properties]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    assert list(people(file(text, "map.geojson", where={"reg": 1}))) == ["A", "C"]


@pytest.fixture
def commuting(file):
    places = file("code,nom,population|01,Nord,9000|02,Sud,8000|03,Est,7000", "places.csv")
    return lambda text, **keys: scenario(population=places, commuting=file(text, **keys))


def routes(what):
    found = load(what).world.population.commuting
    return {(a, b): n for a, b, n in zip(found.origins, found.destinations, found.people, strict=True)}


ROUTES = {(0, 1): 300, (1, 2): 50}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("CODGEO;LIBGEO;DCLT;L_DCLT;NBFLUX_C20_ACTOCC15P|01;Nord;02;Sud;300|02;Sud;03;Est;50|02;Sud;02;Sud;9", {}),
        ("Workplace county,Residence county,Workers,Margin of error|Sud,Nord,300,7|Est,Sud,50,8", {}),
        ("Lieu de travail;Lieu de résidence;Actifs|Sud;Nord;300|Est;Sud;50|Total;Sud;50", {}),
        ("from,to,distance,navetteurs|Nord,Sud,12,300|Sud,Est,15,50", {}),
        ("a,b,c,d|Sud,Nord,1,300|Est,Sud,2,50", {"from": "b", "to": "a", "column": "d"}),
        (
            "from,to,mode,n|Nord,Sud,car,200|Nord,Sud,bus,100|Nord,Sud,Total,300|Sud,Est,car,50|Sud,Est,Total,50",
            {"sum_over": "mode"},
        ),
        ("from,to,year,n|Nord,Sud,2019,1|Nord,Sud,2020,300|Sud,Est,2020,50", {"where": {"year": 2020}}),
        (",Nord,Sud,Est,Total|Nord,0,300,0,300|Sud,0,0,50,50|Est,0,0,0,0|Total,0,300,50,350", {}),
        ("code,nom,01,02,03|01,Nord,0,300,0|02,Sud,0,0,50|03,Est,0,0,0", {}),
        ("from,to,people|Nord,Sud,300|Sud,Est,50|Sud,Sudd,7", {"outside": "ignore"}),
    ],
)
def test_routes_with_their_own_columns(commuting, text, keys):
    assert routes(commuting(text, **keys)) == ROUTES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "from,to,people|Nord,Sud,300|Sud,Est,50|Sud,Suisse,70|Italie,Nord,5|Italie,Suisse,900",
            '"Suisse".* 75 people',
        ),
        (",Nord,Sud,Est,Suisse|Nord,0,300,0,0|Sud,0,0,50,70|Est,0,0,0,0|Suisse,5,0,0,900", '"Suisse".* 75 people'),
        ("a,b,c|Nord,Sud,300|Sud,Est,50", 'from column "a" to column "b"'),
    ],
)
def test_what_routes_leave_open_is_warned_of(commuting, text, words):
    with pytest.warns(epiloom.InputWarning, match=words):
        assert routes(commuting(text)) == ROUTES


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("from,to,people|Nord,Sud,3|Sud,Suisse,7", {"outside": "refuse"}, 'table.csv:3: "Suisse"'),
        ("from,to,people|75,92,3|92,93,7", {}, '"75" in column "from" is not a region'),
        ("from,to,mode,n|Nord,Sud,car,2|Nord,Sud,bus,1", {}, 'sum_over = "mode"'),
        ("from,to,people|Nord,Sud,3", {"where": "x"}, "where must give each column"),
        ("from,to,people|Nord,Sud,3", {"colum": "x"}, 'Did you mean "column"'),
    ],
)
def test_routes_in_doubt_are_refused(commuting, text, keys, words):
    assert words in refusal(commuting(text, **keys))
