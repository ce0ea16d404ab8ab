from __future__ import annotations

from typing import Annotated

import typer

from epiloom.cli import options, printing
from epiloom.errors import InputError, Origin


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table of counts, or a scenario with a [fit] table.")],
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep these rows. May repeat.")
    ] = None,
    sum_over: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Add up the rows that differ in it. May repeat.")
    ] = None,
    first: Annotated[str | None, typer.Option(metavar="DATE", help="The first date or day to keep.")] = None,
    last: Annotated[str | None, typer.Option(metavar="DATE", help="The last date or day to keep.")] = None,
    year: Annotated[
        int | None, typer.Option(min=1000, max=9000, metavar="YYYY", help="Of the earliest date, if dates have none.")
    ] = None,
    date_column: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of dates or days.")] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="day-first|month-first", help="How to read 01/02/2020.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    weeks: Annotated[str | None, typer.Option(metavar="iso|cdc", help="How weeks are numbered.")] = None,
    covers: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="What a row counts: day, week, month, year or since-last-row.")
    ] = None,
    date_marks: Annotated[
        str | None, typer.Option(metavar="end|start", help="Whether a date is its period's last day or its first.")
    ] = None,
    line_list: Annotated[bool, typer.Option("--line-list", help="Each row is one case: count them by date.")] = False,
    out: options.Out = None,
    csv: options.Csv = False,
    json: options.Json = False,
    lang: options.Lang = "en",
) -> None:
    """Show and plot a file of counts, as a fit would read it."""
    from epiloom.inference import data
    from epiloom.views import fits, words
    from epiloom.views.folder import where_written

    folder = options.destination(file, "data", out, csv, json)
    kept: dict[str, list[str]] = {}
    for text in where or []:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f'"{text}" should read COLUMN=VALUE, such as location=France.', Origin("--where"))
        kept.setdefault(column.strip(), []).append(value)
    with words.using_language(lang):
        counts = data(
            file, kept, sum_over=sum_over or None, first=first, last=last, year=year, date_column=date_column,
            date_order=date_order, decimal=decimal, sheet=sheet, weeks=weeks, covers=covers, date_marks=date_marks,
            line_list=line_list or None,
        )  # fmt: skip
        table = fits.data_table(counts)
        if folder:
            print(fits.summary(counts))
            print(f"\n{where_written(fits.write_data(counts, folder))}")
        elif csv:
            printing.print_csv(table)
        else:
            printing.print_json(table | ({"date": table["date"].astype("datetime64[D]")} if "date" in table else {}))
