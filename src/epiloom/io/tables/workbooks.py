"""The rows of a spreadsheet, as the text that a CSV file would hold."""

from __future__ import annotations

import datetime as dt
import io
import re

from epiloom.errors import InputError, Origin, hint, listed, require
from epiloom.io.tables.cells import folded

_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")


def workbook_rows(data: bytes, file: str, sheet: str | None) -> list[list[str]]:
    calamine = require("python_calamine", "excel", f"Reading {file}")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [found.name for found in book.sheets_metadata if found.visible == calamine.SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [name for name in book.sheet_names if folded(name) == folded(sheet)][:1]
            if not names:
                raise InputError(f'has no sheet "{sheet}".{hint(sheet, book.sheet_names)}', Origin(file))
        pages = {name: book.get_sheet_by_name(name) for name in names}
        pages = {name: page for name, page in pages.items() if page.height}
        # A page of remarks beside the table is no reason to ask.
        pages = {name: page for name, page in pages.items() if page.width > 1 and page.height > 1} or pages
        if len(pages) > 1:
            raise InputError(
                f"has several sheets: {listed(pages)}. Keep one or, for counts, name it with `sheet`.", Origin(file)
            )
        rows = [row for page in pages.values() for row in page.to_python(skip_empty_area=False)]
    except calamine.CalamineError as error:
        raise InputError(f"is not a workbook that can be read ({error}).", Origin(file)) from None
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        # A fourth decimal keeps 1.234 from being taken for thousands.
        return f"{text}0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():
        return cell.date().isoformat()
    return str(cell)
