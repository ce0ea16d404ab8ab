"""The one reader of users' tables: counts, populations, matrices, flows and edges."""

from epiloom.io.tables.reading import read_table
from epiloom.io.tables.selection import TableFile
from epiloom.io.tables.sheet import Sheet

__all__ = ["Sheet", "TableFile", "read_table"]
