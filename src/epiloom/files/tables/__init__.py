"""The one reader of users' tables: counts, populations, matrices, flows and edges."""

from epiloom.files.tables.reading import read_table
from epiloom.files.tables.sheet import Sheet

__all__ = ["Sheet", "read_table"]
