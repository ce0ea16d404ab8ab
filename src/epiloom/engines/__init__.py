"""The engines, which make time pass: `ode`, `gillespie`, `tau_leap`, `spatial` and `individual`.

`base` has the contract that they keep, and `driver` the calendar that they all follow. An engine decides nothing about
what a scenario means: it gets that from `epiloom.model`, as arrays.
"""
