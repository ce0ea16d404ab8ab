"""Pictures, summaries and reports of results. They read only a Dataset, and never run a simulation."""
