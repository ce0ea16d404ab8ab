"""Fitting a scenario to published counts, and forecasting from the fit.

`settings` reads [fit], and `observations` sets the counts on the model's calendar. `prediction` runs the model to give
the expected counts, and `noise` their likelihood. The estimates come from `estimates` (maximum likelihood, with
`search` and `profiles`), `mcmc` or `smc_abc`. `fitting` calls these in turn, and `result` builds the Dataset.
"""

from epiloom.inference.datafile import data
from epiloom.inference.fitting import fit
from epiloom.inference.observations import check_fit
from epiloom.inference.overlay import overlay

__all__ = ["check_fit", "data", "fit", "overlay"]
