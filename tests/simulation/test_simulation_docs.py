"""The manual's commands and snippet run, around a stand-in for the receiver."""

import re
import shlex

import pytest
from sim_support import DrawingExecutor

from hierstitch.cli import main
from hierstitch.simulation import read_results, runner
from hierstitch.simulation.tree_code import TreeLink
from manual import fenced, page

PAGE = page("simulation.md")


@pytest.fixture(autouse=True)
def quick_frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "ProcessExecutor", DrawingExecutor)


def test_the_commands():
    commands = re.findall(r"^hierstitch (.*)", PAGE, re.MULTILINE)
    assert commands
    for command in commands:
        assert main(shlex.split(command)) == 0, command


def test_the_snippet():
    exec(*fenced(PAGE, "python"), {})
    assert read_results("unknown.csv").points[25, 1.0].messages == 500


def test_the_profiles():
    rows = re.findall(r"\| up to (\d+) \| (.*) \|", PAGE)
    assert len(rows) == 3
    for users, profile in rows:
        assert f"({profile})" == str(TreeLink(int(users)).code.profile)
