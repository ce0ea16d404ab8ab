"""Fitting a scenario to published counts, and forecasting from the fit."""

from epiloom.inference.overlay import overlay
from epiloom.inference.plan import check_fit
from epiloom.inference.published import data
from epiloom.inference.study import fit

__all__ = ["check_fit", "data", "fit", "overlay"]
