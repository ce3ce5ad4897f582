"""The snippets, commands and tables of the radio pages match the product."""

import argparse
import importlib
import inspect
import re
import shlex

import pytest
from air_scenes import radio
from gnuradio import hierstitch

from manual import fenced, page
from programs import EXAMPLES

BLOCKS = page("radio-blocks.md")
GUIDE = page("radio-guide.md")
NAMES = (
    *("transmitter", "receiver", "frame_receiver", "cs_encoder", "cs_decoder", "dashboard"),
    *("synchroniser", "beacon_source", "terminal"),
    *("simulated_radio_source", "simulated_radio_sink"),
)


def test_the_snippet_prints_what_it_says(capsys):
    (snippet,) = fenced(BLOCKS, "python")
    exec(snippet, {})
    assert capsys.readouterr().out.split() == [snippet.split("# ")[-1].strip()]


def test_the_guides_radio_commands_parse():
    commands = re.findall(r"^hierstitch (.*)", GUIDE, re.MULTILINE)
    assert len(commands) == 4
    for name, *flags in map(shlex.split, commands):
        parser = argparse.ArgumentParser()
        importlib.import_module(f"hierstitch.cli.{name}").add_arguments(parser)
        assert parser.parse_args(flags).frequency == 915e6


def test_the_examples_that_are_named_exist():
    named = set(re.findall(r"\w+\.grc", BLOCKS + GUIDE))
    assert len(named) > 10
    assert named <= {path.name for path in EXAMPLES.iterdir()}


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_is_documented(name):
    parameters = set(inspect.signature(getattr(hierstitch, name)).parameters) - {"link"}
    assert {name, *parameters} <= set(re.findall(r"`(\w+)", BLOCKS))


def test_every_counter_of_the_frame_receiver_is_documented():
    assert set(hierstitch.frame_receiver(radio()).counters) <= set(re.findall(r"`(\w+)`", BLOCKS))
