"""What can be said of a scenario without running it: R0, thresholds, final size, equilibria, and warnings."""
