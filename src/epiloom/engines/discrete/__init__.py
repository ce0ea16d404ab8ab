"""What the `exact` and `binomial` methods share: whole people, their ways between states, and urns to draw from."""
