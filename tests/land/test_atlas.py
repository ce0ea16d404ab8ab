"""The built-in atlas of countries and towns."""

import subprocess
import sys

import numpy as np
import pytest
from land.lands import area, box, degrees, geojson, land, refused
from scipy import ndimage

from epiloom.errors import InputError
from epiloom.io.atlas import ATLAS, countries, find_country, pack, unpack


def test_the_atlas_is_small():
    assert ATLAS.stat().st_size < 6e6


def test_packed_numbers_come_back():
    numbers = np.random.default_rng(1).integers(-(2**30), 2**30, 1000)
    assert (unpack(pack(numbers)) == numbers).all()


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("SE", ["Sweden", "suède", "SUEDE", "se", "SWE", "la Suède", "752"]),
        ("CI", ["Côte d'Ivoire", "cote d’ivoire", "Ivory Coast"]),
        ("US", ["United States", "Etats-Unis", "USA", "the United States"]),
        ("GB", ["UK", "Royaume-Uni"]),
        ("RE", ["La Réunion", "Reunion"]),
        ("NE", ["Niger"]),
        ("GN", ["Guinée"]),
    ],
)
def test_a_country_has_many_names(code, names):
    assert {find_country(name).code for name in names} == {code}


def test_an_unknown_country_gets_a_hint():
    assert (
        refused(country="Frnace")
        == 'map.toml: [world] country: the atlas has no country "Frnace". Did you mean "France"?'
    )
    assert "ISO code" in refused(country="Qqqqq")


def test_every_country_holds_its_people_on_its_land():
    assert len(countries()) > 240
    for code, country in countries().items():
        assert find_country(country.names[0]) is find_country(country.names[1]) is country
        ground = land(country=code, cell=50)
        assert 0.85 < ground.people.sum() / country.population < 1 + 1e-9, code
        assert ((ground.people > 0) == ground.mask).all(), code


@pytest.mark.parametrize("cell", [1, 4, 25])
def test_france_is_the_mainland_and_corsica_whatever_the_cell(cell):
    france = land(country="France", cell=cell)
    assert france.people.sum() == pytest.approx(countries()["FR"].population, rel=1e-12)
    assert area(france) == pytest.approx(547_000, rel=0.02)
    pieces, _ = ndimage.label(france.mask)
    ports = ["Toulon", "Brest", "Dunkerque", "Cherbourg", "Nice", "Hendaye", "Sète", "Saint-Malo", "Givet"]
    assert {pieces[france.locate(town)] for town in ports} == {pieces[france.locate("Paris")]}
    assert pieces[france.locate("Ajaccio")] != pieces[france.locate("Paris")]


def test_paris_is_not_counted_again_through_its_districts():
    france = land(country="France", cell=2)
    row, column = france.locate("Paris")
    within = np.hypot(france.x - france.x[column], (france.y - france.y[row])[:, None]) < 20
    assert 6e6 < france.people[within].sum() < 9.5e6
    assert france.people.max() / 4 < 30_000


def test_those_outside_towns_do_not_fill_the_desert():
    egypt = land(country="Egypt", cell=10)
    assert egypt.people[egypt.locate({"lat": 24, "lon": 26})] / 100 < 5
    assert egypt.people[egypt.locate({"lat": 30.9, "lon": 31.1})] / 100 > 500


@pytest.mark.parametrize(
    ("country", "km2", "west", "east"), [("Russia", 17e6, "Moscow", "Egvekinot"), ("Fiji", 18_300, "Nadi", "Tubou")]
)
def test_a_country_across_the_date_line_is_in_one_piece(country, km2, west, east):
    ground = land(country=country)
    assert area(ground) == pytest.approx(km2, rel=0.05)
    assert degrees(ground, *ground.locate(east))[0] < -170
    assert ground.locate(west)[1] < ground.locate(east)[1]


def test_overseas_parts_come_when_asked_for():
    with pytest.raises(InputError, match="overseas = true"):
        land(country="Spain", cell=10).locate("Santa Cruz de Tenerife")
    spain = land(country="Spain", cell=10, overseas=True)
    assert degrees(spain, *spain.locate("Santa Cruz de Tenerife"))[1] == pytest.approx(28.5, abs=0.2)
    france = land(country="France", cell=25, overseas=True)
    assert degrees(france, *france.locate("Saint-Denis"))[0] == pytest.approx(55.5, abs=0.3)
    assert degrees(france, *france.locate("Saint-Denis, FR"))[0] == pytest.approx(2.4, abs=0.3)


def test_neighbours_make_one_land():
    both = land(country=["Belgique", "Luxembourg"], cell=2)
    assert both.people.sum() == pytest.approx(countries()["BE"].population + countries()["LU"].population)
    pieces, _ = ndimage.label(both.mask)
    assert pieces[both.locate("Bruxelles")] == pieces[both.locate("Esch-sur-Alzette")]


def test_an_outline_cuts_a_country_into_parts_that_add_up(tmp_path):
    halves = [
        geojson(tmp_path / f"{n}.json", [box(-6, *span[:1], 10, span[1])])
        for n, span in enumerate([(41, 47), (47, 52)])
    ]
    south, north = (land(country="France", outline=half, cell=4) for half in halves)
    assert south.people.sum() + north.people.sum() == pytest.approx(countries()["FR"].population, rel=0.005)
    with pytest.raises(InputError, match="is not on this map"):
        south.locate("Paris")
    assert "no part of France" in refused(country="France", outline=geojson(tmp_path / "far.json", [box(20, 0, 21, 1)]))


def test_towns_have_many_spellings_and_the_largest_wins():
    france = land(country="France", cell=2)
    assert france.locate("Saint-Étienne") == france.locate("st etienne") == france.locate("SAINT ETIENNE")
    assert degrees(france, *france.locate("Toulon")) == pytest.approx((5.93, 43.12), abs=0.03)
    assert degrees(france, *france.locate("Valence")) == pytest.approx((4.9, 44.93), abs=0.03)
    britain = land(country="GB", cell=10)
    assert britain.locate("Londres") == britain.locate("London")


def test_a_town_covers_cells_in_proportion_to_their_people():
    france = land(country="France", cell=2)
    rows, columns, weights = france.around("Lyon")
    people = france.people[rows, columns]
    assert weights == pytest.approx(people / people.sum())
    assert 0.4e6 < people.sum() < 1.2e6
    assert len(france.around({"lat": 45.75, "lon": 4.85}).rows) == 1


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ("Toulonn", 'Did you mean "Toulon"?'),
        ("Qqqqq", 'The largest are "Paris", "Marseille" and "Lyon"'),
        ("Berlin", '"Berlin" (Germany, lat 52.52, lon 13.41) is not on this map'),
        ("Fort-de-France", "overseas = true"),
        ("", "there is no town"),
        ({"lat": 42.5, "lon": 6}, "in the sea"),
        ({"lat": 5.93, "lon": 43.15}, "swapped"),
        ({"lat": -30, "lon": 100}, "off the map"),
        ({"lat": 95, "lon": 0}, "not on Earth"),
        ([0, 0], "in the sea"),
    ],
)
def test_a_place_that_is_not_in_france_is_refused(at, words):
    with pytest.raises(InputError) as caught:
        land(country="France", cell=2).locate(at)
    assert words in str(caught.value)


def test_land_is_built_once_and_rescaled_without_being_changed():
    first = land(country="Luxembourg")
    assert land(country="LU") is first
    assert land(country="LU", population=1000).people.sum() == pytest.approx(1000)
    assert first.people.sum() > 5e5


def test_a_country_needs_no_optional_library():
    code = (
        "import sys; sys.modules['rasterio'] = None; import epiloom;"
        "print(epiloom.run('france', {'world.cell': 50, 'run.days': 1}).attrs['world'])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "map\n"


@pytest.mark.parametrize(
    ("code", "districts", "neighbours"),
    [
        ("IT", ["Circoiscrizione VIII", "Mirafiori Sud", "Fuorigrotta", "Pianura"], ["Moncalieri", "Portici"]),
        ("FR", ["Mazargues", "Marseille 15", "Plaine du Var"], ["Allauch", "Saint-Laurent-du-Var", "Villeurbanne"]),
        ("US", ["Queens", "The Bronx"], ["Newark", "Yonkers"]),
    ],
)
def test_districts_are_not_counted_but_neighbouring_towns_are(code, districts, neighbours):
    towns = countries()[code].towns

    def counted(name):
        return towns.counted[max((index for index, _ in towns.called(name)), key=lambda index: towns.population[index])]

    assert list(filter(counted, districts + neighbours)) == neighbours


def test_turin_has_as_many_people_as_worldpop_gives_it(tmp_path):
    around = geojson(tmp_path / "turin.json", [box(7.5, 44.95, 7.85, 45.2)])
    assert land(country="Italy", outline=around, cell=2).people.sum() == pytest.approx(1.5e6, rel=0.1)
