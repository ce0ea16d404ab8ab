"""Populations by age and contact matrices, read from tables by their titles and labels."""
