"""What mathematics says of a scenario without running it."""
