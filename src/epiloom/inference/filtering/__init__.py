"""Fitting runs that have chance in them, by a particle filter, and estimating the path of a random walk.

`bootstrap` is the filter, and `chains` puts it under particle MCMC. `smoother` and `path_draws` serve equations whose
only chance is in their walks. `replay` runs each draw of the posterior again, and on into the forecast.
"""

from epiloom.inference.filtering.fitting import fit_by_filter

__all__ = ["fit_by_filter"]
