"""The snippets and commands in the chain's pages of the manual."""

import re
import shlex

import pytest
from gnuradio.grc.core.utils import epy_block_io

from hierstitch import cli
from hierstitch.messaging.formats import read_message
from manual import fenced, page

COMMANDS = page("commands.md")


def test_the_python_flowgraph_and_the_embedded_block():
    flowgraph, embedded = fenced(page("blocks.md"), "python")
    exec(flowgraph, names := {})
    assert names["meter"].counters["false"] == 0
    assert epy_block_io.extract(embedded).params == [("code", "None"), ("erasures", "0")]


def test_the_header_is_one_that_listen_reads():
    [header] = fenced(page("zmq-format.md"), "json")
    assert read_message([b"hierstitch", header.encode(), b""]).header["sequence"] == 41


# `listen`, the demo that waits for it, and `doctor` have tests of their own.
@pytest.mark.parametrize("line", re.findall(r"^hierstitch (de(?!.*--wait).*)", COMMANDS, re.M))
def test_the_commands_run(line, capsys):
    arguments = shlex.split(line)
    assert cli.main(arguments + ["--zmq", "0"] * (arguments[0] == "demo")) == 0
    assert re.search(r"recovered [1-9]\d+ of|^Code\(.*\)\n", capsys.readouterr().out)


@pytest.mark.parametrize("command", ["demo", "listen", "design", "install-grc"])
def test_every_flag_is_described(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    section = COMMANDS.split(f"\n## {command}\n")[1].split("\n## ")[0]
    flags = re.findall(r"\[(--[a-z0-9-]+)", capsys.readouterr().out)
    assert flags and [flag for flag in flags if f"`{flag}" not in section] == []
