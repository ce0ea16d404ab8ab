"""What a scenario means, decided once for every engine.

The transition table, dwell times, births, the length of a step, interventions and transfers are worked out here, in
NumPy. An engine receives them as arrays and never decides them again, so that all worlds give the same answer.
"""
