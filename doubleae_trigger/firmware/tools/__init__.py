"""Finds and runs g++, Verilator, Yosys, Vitis HLS and Vivado, and reads their reports."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.firmware.tools._amd import check_path, find_vitis, find_vivado, run_script
    from doubleae_trigger.firmware.tools._amd_folder import describe_target_mismatch, read_reports
    from doubleae_trigger.firmware.tools._amd_reports import parse_report
    from doubleae_trigger.firmware.tools._csim import RESULTS_FILE, compile_bench, compiler_version, run_bench
    from doubleae_trigger.firmware.tools._hls_reports import without_cosimulated_latency
    from doubleae_trigger.firmware.tools._hls_schedule import SCHEDULE_SUFFIX, check_read_order
    from doubleae_trigger.firmware.tools._netlist import count_resources, luts_by_block, slowest_path
    from doubleae_trigger.firmware.tools._parts import capacity, is_same_part
    from doubleae_trigger.firmware.tools._process import ToolRun
    from doubleae_trigger.firmware.tools._report_text import BRAM_18K, BRAM_36K, ToolReport
    from doubleae_trigger.firmware.tools._rtl_bench import run_rtl_bench
    from doubleae_trigger.firmware.tools._verilator import Simulator, Waveform, simulator
    from doubleae_trigger.firmware.tools._vivado_reports import OUR_RTL_PREFIX
    from doubleae_trigger.firmware.tools._yosys import synthesize
else:
    __getattr__ = lazy_exports(__name__, __file__)
