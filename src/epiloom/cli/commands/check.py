from __future__ import annotations

from epiloom.cli import options, printing


def command(scenario: options.ScenarioName, sets: options.Sets = None, json: options.Json = False) -> None:
    """Validate a scenario, and print it with every default filled in."""
    from epiloom.simulation import load, to_toml

    resolved = load(scenario, options.overrides(sets))
    if json:
        printing.print_json({"scenario": resolved.resolved})
    else:
        print(to_toml(resolved), end="")
