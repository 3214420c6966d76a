"""Runs the stages of Vitis HLS and Vivado. Each clears its old reports first, so that none is read as new."""

import shutil
from pathlib import Path

from doubleae_trigger.base import (
    FAIL,
    NOT_RUN,
    PASS,
    Check,
    CheckFailed,
    Findings,
    InputError,
    digest,
    folder_digests,
    log,
    write_files,
)
from doubleae_trigger.firmware.tools import (
    OUR_RTL_PREFIX,
    SCHEDULE_SUFFIX,
    ToolRun,
    check_path,
    check_read_order,
    find_vitis,
    find_vivado,
    parse_report,
    run_script,
)
from doubleae_trigger.project import Data, Trained, generating
from doubleae_trigger.review.gates import (
    CSIM,
    RTL_IN_VIVADO,
    VENDOR_COSIM,
    VENDOR_EXPORT,
    VENDOR_SYNTH,
    VIVADO,
    Outcome,
)

_LATE_READ = "HLS 200-626"
_TOOL_FOLDERS = ("vitis", "vitis_csim", "vhdl", "vivado")  # where our scripts have the tools write


def usable_vitis(trained: Trained) -> str | None:
    """Return the path of Vitis HLS, or None if it is not installed. Raise InputError if it cannot work in build/."""
    if vitis := find_vitis():
        check_path(trained.build)
    else:
        log.info("Vitis HLS is not installed, so its steps do not run")
    return vitis


def usable_vivado(trained: Trained) -> str | None:
    """Return the path of Vivado, or None if it is not installed. Raise InputError if it cannot work in build/."""
    if vivado := find_vivado():
        check_path(trained.build)
    else:
        log.info("Vivado is not installed, so nothing is placed and routed")
    return vivado


def _vendor_folder(trained: Trained) -> Path:
    """Return the copy of build/hls in which commands run the tools. The original is for the user's own runs."""
    return trained.build / "vendor"


def _find_files(trained: Trained, pattern: str) -> list[Path]:
    """Return the files in build/vendor that match a glob pattern, in order."""
    return sorted(_vendor_folder(trained).glob(pattern))


def _run_and_collect(trained: Trained, tool: str, script: str, *patterns: str) -> tuple[ToolRun, list[Path]]:
    """Delete the files that match `patterns`, run a script, and return the run and each pattern's first new file."""
    for pattern in patterns:
        for old in _find_files(trained, pattern):
            old.unlink()
    log.info("running %s.tcl in %s; its log is in %s", script, Path(tool).name, trained.logs)
    run = run_script(tool, _vendor_folder(trained), f"scripts/{script}.tcl", trained.logs)
    return run, [path for pattern in patterns for path in _find_files(trained, pattern)[:1]]


def _run_and_read_reports(trained: Trained, tool: str, script: str, *patterns: str) -> Outcome:
    """Run a script that must write one report for each of `patterns`, and return their findings and paths."""
    run, paths = _run_and_collect(trained, tool, script, *patterns)
    return _read_outcome(script, run, paths, len(patterns))


def _read_outcome(script: str, run: ToolRun, paths: list[Path], n_reports: int) -> Outcome:
    """Parse the reports of a run, and return their findings and paths.

    Unless a report records a failure, raise CheckFailed if the tool failed, warned of a late read of a port, or left
    fewer than `n_reports` reports.
    """
    try:
        reports = [report for report in map(parse_report, paths) if report]
    except InputError as error:
        raise CheckFailed(str(error)) from None
    checks = tuple(check for report in reports for check in report.checks)
    figures = tuple(figure for report in reports for figure in report.figures)
    findings = Findings(checks, figures)
    if not findings.has_failure:  # a report of failure says more than an exit status
        run.require_success(f"{script}.tcl")
        if _LATE_READ in run.output:
            raise CheckFailed(
                f"Vitis reads a port late ({_LATE_READ}), so registers and events would part; see {run.log}"
            )
        if len(reports) < n_reports:
            raise CheckFailed(f"{script}.tcl ended without its report; see {run.log}")
    return findings, paths


def _copy_hls_project(trained: Trained) -> None:
    """Give the tools the files that passed the C simulation, and remove the results of their last run on others."""
    simulated = CSIM.cached_output(trained)
    if simulated is None:
        raise CheckFailed(f"{trained.build / 'hls'} was changed while this command ran; run it again")
    contents = simulated.read("hls/src/", "hls/tb/", "hls/scripts/", "hls/Makefile", "hls/vectors_short.hex")
    for results in _TOOL_FOLDERS:
        shutil.rmtree(_vendor_folder(trained) / results, ignore_errors=True)
    with generating(trained.build, "vendor") as scratch:
        write_files(scratch, {name.removeprefix("hls/"): content for name, content in contents.items()})


def _run_hls_synthesis(trained: Trained, vitis: str) -> bool:
    """Synthesize the core with Vitis HLS, unless that is up to date, and return True unless it failed.

    To pass, the core must reach its II, and read both input ports on the same clock.
    """

    def work() -> Outcome:
        _copy_hls_project(trained)
        top = trained.design.firmware.top
        findings, paths = _run_and_read_reports(trained, vitis, "csynth", f"vitis/**/{top}_csynth.xml")
        # Vitis only warns of a missed II, and a core without handshakes would then drop events.
        wanted = trained.design.firmware.reuse_factor
        ii = next((figure.value for figure in findings.figures if figure.name == "ii"), None)
        detail = f"Vitis HLS reached II = {'unknown' if ii is None else ii}, and the core needs {wanted}"
        # Vitis is also free to read two ports without handshakes on different clocks.
        schedules = _find_files(trained, f"vitis/**/{top}{SCHEDULE_SUFFIX}")
        order = check_read_order(schedules[0] if schedules else None)
        if order.status == NOT_RUN:
            log.warning("vendor-synth cannot pass: Vitis HLS ran, but %s", order.detail)
        verdict = order.status if ii is not None and ii <= wanted else FAIL
        check = Check("vendor-synth", verdict, f"{detail}; {order.detail}")
        return Findings((check,), findings.figures), [*paths, *_find_files(trained, "vhdl/*.vhd")]

    return not VENDOR_SYNTH.run(trained, work, vitis).findings.has_failure


def cosimulate(trained: Trained, vitis: str) -> None:
    """Synthesize the HLS core, and unless that fails, run and record Vitis's C simulation and co-simulation."""

    def work() -> Outcome:
        run, _ = _run_and_collect(trained, vitis, "csim")
        run.require_success("csim.tcl")
        return _run_and_read_reports(trained, vitis, "cosim", "vitis/**/*_cosim.rpt")

    if _run_hls_synthesis(trained, vitis):
        VENDOR_COSIM.run(trained, work, vitis)


def implement(trained: Trained, vitis: str, vivado: str | None) -> None:
    """Synthesize the HLS core, and unless that fails or Vivado is missing, package it as IP and place and route it."""

    def export() -> Outcome:
        run, paths = _run_and_collect(trained, vitis, "export", "vitis/**/impl/**/*.zip")
        run.require_success("export.tcl")
        if not paths:
            raise CheckFailed(f"export.tcl ended without an IP archive; see {run.log}")
        return Findings((Check("vendor-export", PASS, "Vitis HLS packaged the IP"),)), paths

    if not _run_hls_synthesis(trained, vitis):
        return
    if not vivado:
        log.warning("Vivado is not installed, so the HLS core is neither packaged nor placed and routed")
        return
    VENDOR_EXPORT.run(trained, export, vitis)
    reports = ("vivado/utilization.rpt", "vivado/timing_summary.rpt")
    VIVADO.run(trained, lambda: _run_and_read_reports(trained, vivado, "implement", *reports), vivado)


def implement_rtl(trained: Trained, vivado: str, sources: Path, wrapper: str | None) -> None:
    """Place and route our RTL in Vivado, alone or in a wrapper, and record the result.

    The folder `sources` holds the RTL, the wrappers and their scripts, laid out as in a hand-off's archive.
    """
    target = wrapper or "core"
    folder = trained.build / "vendor_rtl" / target

    def work() -> Outcome:
        results = folder / "firmware/vivado/obj"
        shutil.rmtree(results, ignore_errors=True)
        with generating(trained.build, f"vendor_rtl/{target}") as scratch:
            shutil.copytree(sources, scratch, dirs_exist_ok=True)
        log.info("running implement_rtl.tcl in Vivado; its log is in %s", trained.logs)
        run = run_script(vivado, folder, "firmware/vivado/implement_rtl.tcl", trained.logs, target)
        return _read_outcome("implement_rtl", run, sorted(results.rglob(f"{OUR_RTL_PREFIX}*.rpt")), 2)

    data = Data(digest(wrapper), f"the {wrapper} wrapper") if wrapper else Data()
    RTL_IN_VIVADO.run(trained, work, [vivado, folder_digests(sources)], data)
