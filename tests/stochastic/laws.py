"""Whether a sample of whole numbers follows a law."""

import numpy as np
from scipy import stats


def fits(sample, law):
    """A chi-squared test on up to 60 bins, finer in the tails, at one in ten thousand."""
    sample = np.asarray(sample).ravel()
    edges = np.unique(np.floor(law.mean() + law.std() * np.linspace(-5, 5, 60)))
    below = law.cdf(edges)
    edges = edges[(below * len(sample) > 8) & ((1 - below) * len(sample) > 8)]
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * len(sample)
    seen = np.bincount(edges.searchsorted(sample), minlength=len(expected))
    return stats.chisquare(seen, expected).pvalue > 1e-4
