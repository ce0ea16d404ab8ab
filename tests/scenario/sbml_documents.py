"""Small SBML documents, written from formulas."""

from pathlib import Path

import libsbml

SPECIES = {"S": 990, "I": 10, "R": 0}
PARAMETERS = {"beta": 0.5, "gamma": 0.2, "N": 1000}
REACTIONS = ("S + I -> 2 I: beta * S * I / N", "I -> R: gamma * I")


def formula(text):
    tree = libsbml.parseL3Formula(str(text))
    assert tree is not None, text
    return tree


def sbml(species=None, parameters=None, reactions=REACTIONS, level=3, size=1, seconds=None, edit=None, **lists):
    """Write the SIR model, or another, to model.xml. A parameter or a species is added to those of SIR.

    `lists` has `functions`, `rules`, `rates` and `starts` by id, and `events` as (trigger, assignments, delay).
    """
    document = libsbml.SBMLDocument(level, 2 if level == 3 else 4)
    model = document.createModel()
    model.setName('A "small"\n outbreak')
    if seconds:
        definition = model.createUnitDefinition()
        definition.setId("time")
        unit = definition.createUnit()
        unit.initDefaults(), unit.setKind(libsbml.UNIT_KIND_SECOND), unit.setMultiplier(seconds)
        model.setTimeUnits("time")
    town = model.createCompartment()
    town.setId("town"), town.setSize(size), town.setConstant(True)
    for key, value in (SPECIES | (species or {})).items():
        one = model.createSpecies()
        one.setId(key), one.setCompartment("town"), one.setInitialConcentration(value)
        one.setHasOnlySubstanceUnits(False), one.setBoundaryCondition(False), one.setConstant(False)
    for key, value in (PARAMETERS | (parameters or {})).items():
        if key not in (species or {}):
            one = model.createParameter()
            one.setId(key), one.setConstant(False), value is None or one.setValue(value)
    for index, text in enumerate(reactions, 1):
        _add_reaction(model, f"r{index}", text)
    makers = {
        "functions": (model.createFunctionDefinition, "setId"),
        "rules": (model.createAssignmentRule, "setVariable"),
        "rates": (model.createRateRule, "setVariable"),
        "starts": (model.createInitialAssignment, "setSymbol"),
    }
    for kind, (create, naming) in makers.items():
        for key, text in lists.get(kind, {}).items():
            one = create()
            getattr(one, naming)(key), one.setMath(formula(text))
    for index, event in enumerate(lists.get("events", ()), 1):
        _add_event(model, f"e{index}", *event)
    if edit:
        edit(model)
    Path("model.xml").write_text(libsbml.writeSBMLToString(document), "utf-8")
    return "model.xml"


def _add_reaction(model, key, text):
    """The text is `A + 2 B -> C: law`, and then `; k = 1` for each local parameter."""
    sides, rest = text.split(":")
    law, *local = rest.split(";")
    reaction = model.createReaction()
    reaction.setId(key), reaction.setReversible(True)
    for side, create in zip(sides.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
        for *count, species in filter(None, map(str.split, side.split("+"))):
            share = create()
            share.setSpecies(species), share.setStoichiometry(float(count[0]) if count else 1), share.setConstant(True)
    kinetics = reaction.createKineticLaw()
    kinetics.setMath(formula(law))
    for name, value in (pair.split("=") for pair in local):
        parameter = kinetics.createLocalParameter() if model.getLevel() == 3 else kinetics.createParameter()
        parameter.setId(name.strip()), parameter.setValue(float(value))


def _add_event(model, key, trigger, assignments, delay=None):
    event = model.createEvent()
    event.setId(key), event.setUseValuesFromTriggerTime(True)
    one = event.createTrigger()
    one.setMath(formula(trigger)), one.setInitialValue(True), one.setPersistent(True)
    if delay is not None:
        event.createDelay().setMath(formula(delay))
    for variable, text in assignments.items():
        one = event.createEventAssignment()
        one.setVariable(variable), one.setMath(formula(text))
