"""Pictures, tables and reports of a forecast and of a backtest."""

from epiloom.views.forecasts.report import pictures, summary, write_forecasts
from epiloom.views.forecasts.tables import figures, hub_table

__all__ = ["figures", "hub_table", "pictures", "summary", "write_forecasts"]
