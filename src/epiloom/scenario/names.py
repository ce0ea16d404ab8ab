"""The names that a user gives, each of which must mean one thing in an expression and in a result."""

from __future__ import annotations

from epiloom.scenario.parser import is_name
from epiloom.scenario.reading import MAX_NAME, Table

_IN_EXPRESSIONS = {
    "N": "the number of the living",
    "t": "the days since the start",
    "days": "the time in the current state",
    "age": "a person's age",
    "x": "a position on a map",
    "y": "a position on a map",
    "pi": "3.14159...",
}
_IN_RESULTS = ("replicate", "day", "date", "place", "frame", "extinction_day", "R_effective")


class Names:
    def __init__(self) -> None:
        self.roles: dict[str, str] = {}

    def claim(self, table: Table, key: str | None, name: str, role: str, shared: bool = False) -> bool:
        """Give a name its role: "a state", "a parameter"... With `shared`, others of that role may have it too."""
        is_column = role != "a parameter"
        if not name.strip() or not name.isprintable() or len(name) > MAX_NAME:
            fault = f"a name is one line of 1 to {MAX_NAME} characters"
        elif name in _IN_EXPRESSIONS:
            fault = f"in an expression it means {_IN_EXPRESSIONS[name]}"
        elif not is_column and not is_name(name):
            fault = "a parameter's name is one word of letters, digits and _, other than and, or, not"
        elif is_column and (
            name in _IN_RESULTS or name.startswith("world_") or name.endswith(("_by_place", "_by_age"))
        ):
            fault = "results use that name"
        elif name in self.roles and not (shared and self.roles[name] == role):
            fault = f"it is already {self.roles[name]}"
        else:
            self.roles[name] = role
            return True
        shown = name[:MAX_NAME].encode("unicode_escape").decode() if not name.isprintable() else name[:MAX_NAME]
        table.refuse(key, f'cannot have {role} named "{shown}": {fault}. Choose another name.', at=key or name)
        return False
