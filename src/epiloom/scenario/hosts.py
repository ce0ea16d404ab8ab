"""Which states are people, and which are vectors or germs in the environment: as declared, or else worked out."""

from __future__ import annotations

from dataclasses import dataclass

from epiloom.scenario.disease import Model
from epiloom.scenario.infection import (
    Graph,
    HazardProbe,
    at_any_level,
    infection_of,
    reachable,
    states_read,
    targets_of,
)
from epiloom.scenario.types import Scenario

# A vector's healthy members die at least this many times faster than its host's.
_SHORTER_LIFE = 10


@dataclass(frozen=True)
class Hosts:
    """The model's compartments by population. No transition or move leads from one population to another.

    All the levels of a state are in one population.
    """

    populations: tuple[frozenset[int], ...]  # those that can be infected: two towns, or people and mosquitoes
    susceptible: frozenset[int]  # the states from which an infection leads
    vectors: frozenset[int]  # with all else that is declared as another species, but for germs
    environment: frozenset[int]  # germs that the infected shed, as into water

    @property
    def not_people(self) -> frozenset[int]:
        return self.vectors | self.environment


def state_edges(scenario: Scenario, infections: bool = True) -> list[tuple[int, int]]:
    """Each pair of states such that a transition or a move leads from the first to the second."""
    left_out = () if infections else infection_of(scenario).transitions
    transitions = [t for index, t in enumerate(scenario.model.transitions) if index not in left_out]
    edges = [(t.source, target) for t in transitions if t.source is not None for target in targets_of(t)]
    moves = [each for rule in scenario.interventions for move in rule.moves for each in move.transfers]
    return edges + [(source, move.target) for move in moves for source in move.sources]


def hosts_of(scenario: Scenario) -> Hosts:
    """Split the states into connected components, and tell people from vectors and from the environment."""
    model, infection = scenario.model, infection_of(scenario)
    sources = {model.transitions[index].source for index in infection.transitions}
    susceptible = frozenset(state for state in sources if state is not None and state not in infection.infected)
    edges = state_edges(scenario)
    # Two populations may share a state for their dead, so no link leads back from one.
    links = Graph([*edges, *((end, begin) for begin, end in edges if end not in model.dead), *_between_levels(model)])
    starts = {model.members(model.columns[state].name)[0] for state in susceptible}
    populations = sorted({frozenset(links.distances([state])) for state in starts}, key=sorted)
    hosted = set[int]().union(*populations)
    environment = reachable(set(infection.infected) - hosted, edges) - hosted if populations else set()
    if model.other_species:
        return Hosts(tuple(populations), susceptible, model.other_species - environment, frozenset(environment))
    vectors = _vectors(scenario, populations, susceptible) if len(populations) > 1 else []
    people = set[int]().union(*(states for states in populations if states not in vectors))
    return Hosts(tuple(populations), susceptible, frozenset[int]().union(*vectors) - people, frozenset(environment))


def _between_levels(model: Model) -> list[tuple[int, int]]:
    """Edges both ways between the first level of each state and its others."""
    pairs = [(some[0], other) for some in map(model.members, model.stratification.states) for other in some[1:]]
    return pairs + [(other, first) for first, other in pairs]


def _vectors(
    scenario: Scenario, populations: list[frozenset[int]], susceptible: frozenset[int]
) -> list[frozenset[int]]:
    """A vector catches the disease only from another population, and never becomes immune.

    Its host does become immune, or recovers while the vector does not, or else lives far longer.
    """
    model, infection = scenario.model, infection_of(scenario)
    infected, probe = at_any_level(model, infection.infected), HazardProbe(scenario)
    recovered = (
        {end for t in model.transitions if t.source in infected for end in targets_of(t)} - infected - model.dead
    )

    def infects_itself(states: frozenset[int]) -> bool:
        infections = [t for index in infection.transitions if (t := model.transitions[index]).source in states]
        own = states.intersection(infection.infectious)
        return any(probe.raised_by(t, [t.source or 0], own & states_read(scenario, t)) for t in infections)

    def mortality(states: frozenset[int]) -> float:
        deaths = [t for t in model.transitions if t.source in states & susceptible and targets_of(t) <= model.dead]
        return sum(probe.typical(t) / len(at_any_level(model, [t.source or 0])) for t in deaths if t.rate or t.chance)

    def becomes_immune(states: frozenset[int]) -> bool:
        return bool(states & recovered - at_any_level(model, [min(states & susceptible)]))

    def carries_for(states: frozenset[int], host: frozenset[int]) -> bool:
        if mortality(states) > _SHORTER_LIFE * mortality(host):
            return True
        if mortality(host) > _SHORTER_LIFE * mortality(states):
            return False
        return becomes_immune(host) or (bool(host & recovered) and not states & recovered)

    candidates = [states for states in populations if not becomes_immune(states) and not infects_itself(states)]
    vectors = [states for states in candidates if any(carries_for(states, host) for host in populations)]
    return vectors if len(vectors) < len(populations) else []
