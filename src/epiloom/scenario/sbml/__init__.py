"""Reading a model in the Systems Biology Markup Language as a scenario."""
