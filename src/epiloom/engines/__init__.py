"""How time passes. An engine advances a batch of runs; it knows no key of a scenario."""
