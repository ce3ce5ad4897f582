"""What stands between the sources and a bitstream, or a simulator: lint, images, source lists."""

import re
import shutil

import pytest
import yaml

from hierstitch.backends import open_merger
from hierstitch.rfnoc import verilate
from hierstitch.rfnoc.protocol import NOC_ID
from hierstitch.rfnoc.verilate import TOP_MODULE, verilog_sources
from programs import ROOT, execute

RFNOC = ROOT / "rfnoc"


def lint(*options, status=0):
    command = ["verilator", "--lint-only", "-Wall", "--top-module", TOP_MODULE, *options]
    return execute([*command, "--language", "1364-2005", *verilog_sources()], status=status).stderr


@pytest.mark.parametrize(("width", "table_bits"), [(64, 13), (128, 8), (256, 15), (512, 13)])
def test_lint_is_clean(width, table_bits):
    assert lint(f"-GCHDR_W={width}", f"-GTABLE_BITS={table_bits}") == ""


@pytest.mark.parametrize("parameter", ["CHDR_W=96", "TABLE_BITS=7"])
def test_bad_parameter_stops_the_build(parameter):
    assert f"{parameter.split('=')[0]}_must_be" in lint(f"-G{parameter}", status=1)


def test_synthesis_finds_no_latch_and_no_loop():
    script = f"hierarchy -check -top {TOP_MODULE}; proc; flatten; check -assert"
    script += "; select -assert-none t:$dlatch"
    execute(["yosys", "-q", "-p", script, *verilog_sources()])


@pytest.mark.parametrize("device", ["x310", "e320"])
def test_image_builder_accepts_the_image(device, tmp_path):
    image = shutil.copy(RFNOC / "icores" / f"{device}_hierstitch_image_core.yml", tmp_path)
    options = ["-y", image, "-I", RFNOC, "-F", tmp_path, "--generate-only"]
    done = execute(["rfnoc_image_builder", *options], cwd=tmp_path)
    assert not re.search(r"\[(ERR|WAR)", done.stderr)
    (core,) = tmp_path.glob("*image_core.v")
    (instance,) = re.findall(rf"{TOP_MODULE} #\(.*?\);", core.read_text(), re.DOTALL)
    source = (RFNOC / "fpga" / TOP_MODULE / f"{TOP_MODULE}.v").read_text()
    declared = re.findall(
        r"^ +(?:parameter|input|output) +(?:wire +)?(?:\[.*?\] +)?(\w+)", source, re.M
    )
    assert sorted(re.findall(r"\.(\w+) *\(", instance)) == sorted(declared)


def test_source_list_and_block_description_are_current(tmp_path):
    rule = f"include {RFNOC}/fpga/Makefile.srcs\nall:\n\t@echo $(RFNOC_OOT_SRCS)\n"
    listed = execute(["make", "-s", "-f", "-"], input=rule, cwd=tmp_path).stdout.split()
    assert listed == [str(source.resolve()) for source in verilog_sources()]
    description = yaml.safe_load((RFNOC / "blocks" / "hierstitch_merge.yml").read_text())
    assert description["noc_id"] == NOC_ID
    assert (RFNOC / description["fpga_includes"][0]["include"]).is_file()


def test_missing_verilator_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(OSError, match="sudo apt install verilator"):
        verilate.load_library()


def test_second_start_needs_no_tools(tmp_path, monkeypatch):
    open_merger("rfnoc-sim").close()
    monkeypatch.setenv("PATH", str(tmp_path))
    assert verilate.load_library().simulation_open
