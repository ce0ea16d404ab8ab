"""Fitting a scenario to published counts, and forecasting from the fit."""

from epiloom.studies.fitting.overlay import overlay
from epiloom.studies.fitting.plan import check_fit
from epiloom.studies.fitting.published import data
from epiloom.studies.fitting.study import fit

__all__ = ["check_fit", "data", "fit", "overlay"]
