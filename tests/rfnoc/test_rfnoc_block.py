"""Run the cocotb tests of rfnoc_cases.py on Icarus, which also catches unknown values."""

from pathlib import Path

import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from hierstitch.rfnoc.verilate import TOP_MODULE, verilog_sources

CASES = 20


# 64 bits is the X310's, N310's and E320's width; X410 images also come with the wider ones.
@pytest.mark.parametrize(("width", "mtu"), [(64, 10), (128, 9), (256, 4), (512, 7)])
def test_block_at_its_ports(width, mtu, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    runner = get_runner("icarus")
    common = {"hdl_toplevel": TOP_MODULE, "build_dir": tmp_path, "timescale": ("1ps", "1ps")}
    parameters = {"CHDR_W": width, "MTU": mtu, "TABLE_BITS": 8}
    runner.build(sources=verilog_sources(), parameters=parameters, **common)
    results = runner.test(test_module="rfnoc_cases", seed=width, **common)
    assert get_results(results) == (CASES, 0)
