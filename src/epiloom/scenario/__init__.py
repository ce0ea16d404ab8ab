"""From text to a frozen, fully resolved Scenario."""
