"""The manual is run: each page's `sh` and `python` blocks, in order, in an empty folder."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


RUNNABLE = [page for page in PAGES if any(language in ("sh", "python") for language, _ in blocks(page))]


def run_line(line, cli):
    words = shlex.split(line, comments=True)
    if words and words[0] == "epiloom" and not {"|", ">", "&&"} & set(words):
        status, _, errors = cli(*words[1:])
        assert status == 0, f"{line}\n{errors}"
    elif words:
        if not shutil.which("sh"):
            pytest.skip("this page needs a shell")
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["sh", "-ec", line], check=True, env=os.environ | {"PATH": path}, capture_output=True)


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_every_command_of_a_page_runs(page, cli):
    session = {"__name__": "__main__"}
    for language, text in blocks(page):
        if name := re.match(r"# (\S+\.(?:toml|csv))\n", text):
            Path(name[1]).write_text(text if language == "toml" else text[name.end() :], "utf-8")
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line, cli)
        elif language == "python":
            exec(compile(text, page.name, "exec"), session)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_manual_names_every_command_flag_and_function():
    import typer

    import epiloom
    from epiloom.cli.main import application

    manual = (ROOT / "docs" / "commands.md").read_text("utf-8")
    for name, command in typer.main.get_command(application()).commands.items():
        flags = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
        assert f"`{name}" in manual
        assert {flag for flag in flags if f"`{flag}" not in manual} == set(), name
    api = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in epiloom.__all__ if f"`{name}" not in api] == []
