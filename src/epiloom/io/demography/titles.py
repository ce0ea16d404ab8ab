"""What the titles of columns say about them, in English or French: people, a sex, an age, or something else."""

from __future__ import annotations

import re

from epiloom.io.tables.cells import vocabulary, words

# Whole titles, in order of preference.
POPULATION_TITLES = ("population", "pop", "total", "ensemble", "people", "value", "count", "effectif", "habitants")
AGE_TITLES = ("age", "ages", "age_group", "group", "group_name", "tranche")

# Words within a title.
PEOPLE = vocabulary(
    "population populations pop people persons personnes inhabitants habitants hab residents effectif effectifs pmun "
    "popestimate poptotal total ensemble both value valeur count nombre nb"
)
_MEN = vocabulary("m h male males men man homme hommes masculin garcons boys poph popmale")
_WOMEN = vocabulary("f female females women woman femme femmes feminin filles girls popf popfemale")
_SEX = vocabulary("sex sexe sexes gender genre")
SEXES = _MEN | _WOMEN | _SEX
_SHARES = vocabulary("% percent percentage pct share part proportion prop fraction pourcentage")
_DERIVED = vocabulary(
    "density densite dens km sqkm per rate taux ratio growth change evolution variation rank rang median mediane mean "
    "average moyen moyenne deaths deces births naissances cases cas beds lits households menages logements"
)
_OTHER = vocabulary(
    "code codes id fips insee zip postal cp iso geoid codgeo nuts numero no index dep reg area aire surface superficie "
    "ha sq lat latitude lon lng long longitude altitude elevation year annee month mois date gdp pib income revenu "
    "unnamed"
)
_BIRTH = vocabulary("birth born birthyear yob naissance anais anai generation cohort cohorte")
_NOT_THE_AGE = vocabulary("span width upper max end fin to sup mean median moyen average")


def sex_of(title: str) -> str:
    """Gives "men", "women", or "" for a title that is of neither or of both."""
    found = set(words(title))
    men, women = bool(found & _MEN), bool(found & _WOMEN)
    return "" if men == women else "men" if men else "women"


def is_sex_title(title: str) -> bool:
    return not _SEX.isdisjoint(words(title)) and not says_people(title)


def is_share(title: str) -> bool:
    return not _SHARES.isdisjoint(words(title))


def says_people(title: str) -> bool:
    """Whether a title is one such as "Population municipale 2021" or "Femmes", but not "Population density"."""
    found = set(words(title))
    return bool(found & PEOPLE or sex_of(title)) and not found & (_DERIVED | _SHARES)


def says_other(title: str) -> bool:
    """Whether a title is that of a code, an area, a density or another number that is not of people."""
    return not says_people(title) and not (_DERIVED | _OTHER | _BIRTH).isdisjoint(words(title))


def says_birth(title: str) -> bool:
    return not _BIRTH.isdisjoint(words(title))


def says_age(title: str) -> bool:
    """Whether a title is that of a column of ages, such as "Âge révolu" or "lower.age.limit", but not "Median age"."""
    found = set(words(title))
    named = any(re.fullmatch(r"age(s|d|grp|group|class|band|rev|pyr|q)?|clage|trage|tranches?", word) for word in found)
    return named and not found & (_NOT_THE_AGE | {"population", "pop"})


def multiplier(title: str) -> float:
    """The number of people that 1 stands for, under a title such as "Population (thousands)"."""
    found = set(words(title))
    return 1e3 if found & {"thousands", "thousand", "milliers"} else 1e6 if found & {"millions", "million"} else 1.0
