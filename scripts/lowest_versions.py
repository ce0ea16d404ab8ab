"""Print pip constraints that hold each library at the lower bound that pyproject.toml declares for it.

`make lowest` installs them and runs the tests. If two of the bounds cannot be installed together, pip says which.
"""

from __future__ import annotations

import re
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in requirements:
            if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement):
                print(f"{bound[1]}=={bound[2]}")


if __name__ == "__main__":
    main()
