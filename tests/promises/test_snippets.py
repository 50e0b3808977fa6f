"""The manual's Python snippets and commands run as they are printed, only on fewer hours, faults and scenarios."""

import re
import shlex
import shutil
from functools import partial

import pytest

import isc_core as isc
from isc_widgets.cli import main
from isc_widgets.cli.options import build_parser
from samples import ROOT

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HOURS = 40  # the manual picks the 39th by its time
LEAST_EFFORT = 0.05
SMALLER = {
    r"(--scenarios |scenarios=)\d+": r"\g<1>2",
    r"--faults lines": "--faults faults.csv",
    r"--arm-effort \S+": f"--arm-effort {LEAST_EFFORT}",
}
FAULTS = "bus,lines\n3,3-4\n26,26-27 26-29\n"


def blocks(page, language):
    found = re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    for pattern, smaller in SMALLER.items():
        found = [re.sub(pattern, smaller, block) for block in found]
    return found


def commands(page):
    lines = (line.removeprefix("$ ") for block in blocks(page, "sh|console") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("isc ")]


@pytest.fixture(autouse=True)
def small_files(tmp_path, monkeypatch):
    data = shutil.copytree(ROOT / "data", tmp_path / "data")
    for table in (data / "samples").glob("case39_*.csv"):
        comment_and_header = 2
        table.write_text("".join(table.read_text().splitlines(keepends=True)[: comment_and_header + HOURS]))
    (tmp_path / "faults.csv").write_text(FAULTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(isc, "data_path", data.joinpath)


SNIPPETS = {f"{page.stem} {n}": code for page in PAGES for n, code in enumerate(blocks(page, "python"), 1)}


@pytest.mark.parametrize("name", SNIPPETS)
def test_a_snippet_runs(name, monkeypatch):
    monkeypatch.setattr(isc, "arm", partial(isc.arm, effort=LEAST_EFFORT))
    names = {}
    exec(compile(SNIPPETS[name], name, "exec"), names)
    assert len(names) > 1


def test_the_commands_run_in_the_manuals_order():
    """Later ones read the files of earlier ones. Those that serve, or need a cluster, are only parsed."""
    every = [command for page in PAGES for command in commands(page)]
    assert len(every) > 15
    for command in every:
        if command[0] in ("dashboard", "lab") or "--scheduler" in command:
            assert build_parser().parse_args(command).command == command[0]
        else:
            assert main(command) == 0, f"isc {shlex.join(command)}"
