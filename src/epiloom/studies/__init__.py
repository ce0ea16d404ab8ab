"""Questions that take many runs, or some mathematics, to answer."""
