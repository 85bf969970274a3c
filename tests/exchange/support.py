"""SBML files for tests, and libroadrunner as the independent solver."""

import re
import warnings

import libsbml
import numpy as np
import pytest

import kompart


def exported(model, folder):
    """The text, which must be valid, and the model that is read from it."""
    text = kompart.convert(model, folder / "model.xml")
    read = libsbml.readSBMLFromString(text)
    read.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    read.checkConsistency()
    faults = [read.getError(i).getMessage() for i in range(read.getNumErrors()) if read.getError(i).isError()]
    assert (read.getLevel(), read.getVersion(), faults) == (3, 2, [])
    return text, kompart.load(folder / "model.xml")


def loaded(text, folder):
    (folder / "other.xml").write_text(text, "utf-8")
    return kompart.load(folder / "other.xml")


def without_annotations(text):
    return re.sub(r"<annotation>.*?</annotation>", "", text, flags=re.S)


def species_of(text):
    return re.findall(r'<species [^>]*?\bid="(\w+)"', text)


def rows_of(model, until, steps, names=None):
    """The compartments or the names, with a column for each stratum."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kompart.ModelWarning)
        run = kompart.simulate(model, until, until / steps, show=names or list(model.compartments))
    return np.hstack([run[name].reshape(steps + 1, -1) for name in names or model.compartments])


def runner_of(text, names):
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    runner.timeCourseSelections = names
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    return runner


def their_rows(text, until, steps, names=None):
    return np.array(runner_of(text, names or species_of(text)).simulate(0, until, steps + 1))


def assert_close(actual, expected):
    """To five digits of each column's peak."""
    scale = np.maximum(np.abs(expected).max(axis=0), 1e-9)
    np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=1e-5)


class Sbml:
    """Builds a Level 3 model, whose one compartment is `cell`."""

    def __init__(self, size=1, **parameters):
        self.document = libsbml.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        self.model.setId("test")
        _set(self.model.createCompartment(), Id="cell", Size=size, Constant=False)
        for name, value in parameters.items():
            _set(self.model.createParameter(), Id=name, Value=value, Constant=name.startswith("k"))

    def species(self, **amounts):
        for name, amount in amounts.items():
            flags = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
            _set(self.model.createSpecies(), Id=name, Compartment="cell", InitialAmount=amount, **flags)
        return self

    def reaction(self, name, source, target, rate, product_id=""):
        reaction = _set(self.model.createReaction(), Id=name, Reversible=False)
        if source:
            _set(reaction.createReactant(), Species=source, Stoichiometry=1, Constant=True)
        if target:
            _set(reaction.createProduct(), Id=product_id, Species=target, Stoichiometry=1, Constant=not product_id)
        _set(reaction.createKineticLaw(), Math=_math(rate))
        return self

    def rule(self, kind, variable, formula):
        rule = _set(getattr(self.model, f"create{kind}Rule")(), Math=_math(formula))
        if variable:
            rule.setVariable(variable)
        return self

    def event(self, trigger, values, delay=None, priority=None, early=True, persistent=True, initial=True):
        event = _set(self.model.createEvent(), UseValuesFromTriggerTime=early)
        _set(event.createTrigger(), Math=_math(trigger), Persistent=persistent, InitialValue=initial)
        if delay is not None:
            _set(event.createDelay(), Math=_math(delay))
        if priority is not None:
            _set(event.createPriority(), Math=_math(priority))
        for name, value in values.items():
            _set(event.createEventAssignment(), Variable=name, Math=_math(value))
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)


def _math(formula):
    return libsbml.parseL3Formula(str(formula))


def _set(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element
