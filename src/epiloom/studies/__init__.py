"""Studies that run a scenario many times: parameter sweeps, comparisons, sensitivity analysis and optimisation."""
