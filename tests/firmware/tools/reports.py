"""Small reports in the layouts of AMD's tools. Their figures are made up, to test parsers and drivers."""


def table(*rows):
    widths = [max(len(str(row[column])) for row in rows) + 1 for column in range(len(rows[0]))]
    rule = "+" + "+".join("-" * (width + 1) for width in widths) + "+\n"
    lines = (
        "|" + "|".join(f"{cell!s:<{width + 1}}" for cell, width in zip(row, widths, strict=True)) + "|\n"
        for row in rows
    )
    return rule + "".join(lines) + rule


def csynth_xml(latency=8, ii=1, lut=900):
    return (
        "<profile><ReportVersion><Version>2023.1</Version></ReportVersion>"
        "<UserAssignments><TargetClockPeriod>5.00</TargetClockPeriod><FlowTarget>vivado</FlowTarget></UserAssignments>"
        f"<PerformanceEstimates><SummaryOfOverallLatency><Worst-caseLatency>{latency}</Worst-caseLatency>"
        f"<Interval-max>{ii}</Interval-max></SummaryOfOverallLatency></PerformanceEstimates><AreaEstimates><Resources>"
        f"<BRAM_18K>0</BRAM_18K><DSP>0</DSP><FF>70</FF><LUT>{lut}</LUT></Resources></AreaEstimates></profile>\n"
    )


def csynth_text():
    resources = table(
        ("  Name", "BRAM_18K", "DSP48E", "FF", "LUT"), ("Total", 2, 3, 40, 500), ("Available", 9, 9, 99, 999)
    )
    return (
        "== Vitis HLS Report for 'top'\n* Version:  2021.2 (Build 1)\n+ Timing:\n"
        + table(("ap_clk", "4.00 ns", "3.1 ns", "0.5 ns"))
        + "+ Latency:\n"
        + table((300, 300, "1.200 us", "1.200 us", 2, 2, "yes"))
        + f"== Utilization Estimates\n{resources}== Interface\n"
        + table(("ap_clk", "in", 1))
    )


def csynth_summary(top="top"):
    header = (" & Loops ", "Type", "Slack", "(cycles)", "(ns)", "Interval", "BRAM", "DSP", "FF", "LUT")
    rows = table(
        header,
        (f"+ {top}", "-", "0.00", 250, "1.250e+03", 1, "-", "3 (~0%)", "40 (1%)", "502 (2%)"),
        (" + inner", "-", "1.00", 9, "45.000", 1, "-", "-", "7 (~0%)", "8 (~0%)"),
    )
    return f"== Synthesis Summary Report of '{top}'\n  * Version:  2023.1 (Build 1)\n{rows}== HW Interfaces\nNone\n"


def schedule(event=1, registers=1, top="doubleae_core", states=12):
    """The states in which the two ports are read. Every state also names both in operations that are no reads."""
    text = f"== Vitis HLS Report for '{top}'\n* Version:  2024.1 (Build 1)\n+ Verbose Summary: Schedule\n"
    text += f"* Number of FSM states : {states}\n\n* FSM state operations: \n"
    for state in range(1, states + 1):
        text += f"\nState {state} <SV = {state - 1}> <Delay = 3.10>\n"
        for port, bits, read_in in (("registers_in", 381, registers), ("event_in", 533, event)):
            operations = [
                ("specbitsmap_ln0", f"specbitsmap void @_ssdm_op_SpecBitsMap, i{bits} %{port}"),
                ("tmp", f"bitselect i1 @_ssdm_op_BitSelect.i1.i{bits}.i32, i{bits} %{port}_read, i32 7"),
                *[(f"{port}_read", f"read i{bits} @_ssdm_op_Read.ap_none.i{bits}, i{bits} %{port}")]
                * (state == read_in),
            ]
            for name, operation in operations:
                label = f"Operation {text.count('ST_') + states + 1}"
                text += f'ST_{state} : {label} [1/1] (0.00ns)   --->   "%{name} = {operation}" [src/{top}.cpp:9]'
                text += f"   --->   {label} '{operation.split()[0]}' '{name}' <Predicate = true> <Delay = 0.00>\n"
    return text + "\n\n+ Verbose Summary: Timing violations\n+ Verbose Summary: Binding\nN/A\n"


def cosim(state="Pass"):
    numbers = [8] * 3 + [1] * 3 if state == "Pass" else ["NA"] * 6
    rows = table(("VHDL", *["NA"] * 7), ("Verilog", state, *numbers))
    return "+  RTL  +  Status  +\n" + rows.replace("VHDL     |", "     VHDL|").replace("Verilog  |", "  Verilog|")


def export(achieved=4.5):
    return (
        "#=== Post-Implementation Resource usage ===\nLUT:  610\nFF:  72\nDSP:  0\nBRAM:  1\n#=== Final timing ===\n"
        f"CP required:  5.000\nCP achieved post-synthesis:  3.0\nCP achieved post-implementation:  {achieved}\n"
        f"Timing {'met' if achieved <= 5 else 'not met'}\n"
    )


def export_xml(met, run="impl"):
    return (
        f"<profile><RunData><RUN_TYPE>{run}</RUN_TYPE></RunData>\n"
        f"<TimingReport><TIMING_MET>{str(met).upper()}</TIMING_MET></TimingReport></profile>\n"
    )


def export_summary(met, step="Place & Route"):
    return f"== {step} Resource Summary\nLUT:  610\n== {step} Timing Summary\n* Timing was {'' if met else 'NOT '}met\n"


def route_status(errors):
    return f"Design Route Status\n  # of logical nets.... : 50 :\n  # of nets with routing errors.... : {errors} :\n"


def timing_paths(met, state="Routed"):
    return _vivado("report_timing", state) + f"Slack ({'MET' if met else 'VIOLATED'}) :  {0.1 if met else -0.1}ns\n"


def _vivado(command, state="Routed"):
    return f"| Tool Version : Vivado v.2023.1 (lin64)\n| Command      : {command} -file x\n| Design State : {state}\n"


def utilization(lut=600, state="Routed", registers="CLB Registers", dsp="DSPs", top="", bram=0, pblock=False):
    rows = ((" CLB LUTs*", lut), (f" {registers}", 71), (" Block RAM Tile", bram), (f" {dsp}", 0))
    parts = ("Parent", "Child", "Non-Assigned") * pblock
    body = table(
        (" Site Type", *parts, "Used", "Fixed", "Available", "Util%"),
        *((name, *[7] * len(parts), used, 0, 1000, "<0.01") for name, used in rows),
    )
    return (
        _vivado("report_utilization", state)
        + (f"| Design       : {top}\n" if top else "")
        + f"1. Logic\n2. Netlists\n\n1. Logic\n{body}2. Netlists\n"
        + table((" Ref Name", "Used"))
    )


def timing(wns=0.4, whs=0.02, state="Routed", top="doubleae_core", part="xcvu13p-flga2577", period_ns=5.0):
    return (
        _vivado("report_timing_summary", state)
        + f"| Design       : {top}\n| Device       : {part}\n"
        + "| Design Timing Summary\n\n  WNS(ns)  TNS(ns)  WHS(ns)  WPWS(ns)\n"
        + f"  -------  ---\n  {wns}  0  {whs}  1.9\n\n"
        + f"| Clock Summary\nap_clk  {{0.000 2.500}}  {period_ns:.3f}  200.000\n"
        + "| Timing Details\nHigh Pulse Width  Slow\n\n\n"
    )
