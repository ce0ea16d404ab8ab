"""Pictures, tables and reports of a fit, and of a file of counts."""

from epiloom.views.fits.report import pictures, sections, summary, write_data, write_fit
from epiloom.views.fits.tables import data_table, figures, hub_table, parameter_table

__all__ = [
    "data_table",
    "figures",
    "hub_table",
    "parameter_table",
    "pictures",
    "sections",
    "summary",
    "write_data",
    "write_fit",
]
