"""The stages that run Vitis HLS and Vivado. Each clears its old reports first, so none is read as new."""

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
    find_vitis,
    find_vivado,
    parse_report,
    read_order,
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
_TOOL_FOLDERS = ("vitis", "vitis_csim", "vivado")  # where our scripts have the tools write


def usable_vitis(trained: Trained) -> str | None:
    if vitis := find_vitis():
        check_path(trained.build)
    else:
        log.info("Vitis HLS is not installed, so its steps do not run")
    return vitis


def usable_vivado(trained: Trained) -> str | None:
    if vivado := find_vivado():
        check_path(trained.build)
    else:
        log.info("Vivado is not installed, so nothing is placed and routed")
    return vivado


def _folder(trained: Trained) -> Path:
    """Return the copy of build/hls in which commands run the tools. The original is for the user's own runs."""
    return trained.build / "vendor"


def _search(trained: Trained, pattern: str) -> list[Path]:
    return sorted(_folder(trained).glob(pattern))


def _run(trained: Trained, tool: str, script: str, *patterns: str) -> tuple[ToolRun, list[Path]]:
    """Run a script, and return the files that it newly wrote under `patterns`."""
    for pattern in patterns:
        for old in _search(trained, pattern):
            old.unlink()
    log.info("running %s.tcl in %s; its log is in %s", script, Path(tool).name, trained.logs)
    run = run_script(tool, _folder(trained), f"scripts/{script}.tcl", trained.logs)
    return run, [path for pattern in patterns for path in _search(trained, pattern)[:1]]


def _reported(trained: Trained, tool: str, script: str, *patterns: str) -> Outcome:
    return _findings(script, *_run(trained, tool, script, *patterns), len(patterns))


def _findings(script: str, run: ToolRun, paths: list[Path], n_reports: int) -> Outcome:
    try:
        reports = [report for path in paths if (report := parse_report(path))]
    except InputError as error:
        raise CheckFailed(str(error)) from None
    findings = Findings(tuple(c for r in reports for c in r.checks), tuple(f for r in reports for f in r.figures))
    if not findings.failed:  # a report of failure says more than an exit status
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
    simulated = CSIM.built(trained)
    if simulated is None:
        raise CheckFailed(f"{trained.build / 'hls'} was changed while this command ran; run it again")
    contents = simulated.read("hls/src/", "hls/tb/", "hls/scripts/", "hls/Makefile", "hls/vectors_short.hex")
    for results in _TOOL_FOLDERS:
        shutil.rmtree(_folder(trained) / results, ignore_errors=True)
    with generating(trained.build, "vendor") as scratch:
        write_files(scratch, {name.removeprefix("hls/"): content for name, content in contents.items()})


def _synthesized(trained: Trained, vitis: str) -> bool:
    def work() -> Outcome:
        _copy_hls_project(trained)
        top = trained.design.firmware.top
        findings, paths = _reported(trained, vitis, "csynth", f"vitis/**/{top}_csynth.xml")
        # Vitis only warns of a missed II, and a core without handshakes would then drop events.
        wanted = trained.design.firmware.reuse_factor
        ii = next((figure.value for figure in findings.figures if figure.name == "ii"), None)
        detail = f"Vitis HLS reached II = {'unknown' if ii is None else ii}, and the core needs {wanted}"
        # Nor need it read two ports without handshakes on one clock.
        order = read_order(next(iter(_search(trained, f"vitis/**/{top}{SCHEDULE_SUFFIX}")), None))
        if order.status == NOT_RUN:
            log.warning("vendor-synth cannot pass: Vitis HLS ran, but %s", order.detail)
        verdict = order.status if ii is not None and ii <= wanted else FAIL
        return Findings((Check("vendor-synth", verdict, f"{detail}; {order.detail}"),), findings.figures), paths

    return not VENDOR_SYNTH.run(trained, work, vitis).findings.failed


def cosimulate(trained: Trained, vitis: str) -> None:
    def work() -> Outcome:
        _run(trained, vitis, "csim")[0].require_success("csim.tcl")
        return _reported(trained, vitis, "cosim", "vitis/**/*_cosim.rpt")

    if _synthesized(trained, vitis):
        VENDOR_COSIM.run(trained, work, vitis)


def implement(trained: Trained, vitis: str, vivado: str | None) -> None:
    def export() -> Outcome:
        run, paths = _run(trained, vitis, "export", "vitis/**/impl/**/*.zip")
        run.require_success("export.tcl")
        if not paths:
            raise CheckFailed(f"export.tcl ended without an IP archive; see {run.log}")
        return Findings((Check("vendor-export", PASS, "Vitis HLS packaged the IP"),)), paths

    if not _synthesized(trained, vitis):
        return
    if not vivado:
        log.warning("Vivado is not installed, so the HLS core is neither packaged nor placed and routed")
        return
    VENDOR_EXPORT.run(trained, export, vitis)
    reports = ("vivado/utilization.rpt", "vivado/timing_summary.rpt")
    VIVADO.run(trained, lambda: _reported(trained, vivado, "implement", *reports), vivado)


def implement_rtl(trained: Trained, vivado: str, sources: Path, wrapper: str | None) -> None:
    """Our RTL, alone or in a wrapper. `sources` holds them and their scripts, as an archive does."""
    target = wrapper or "core"
    folder = trained.build / "vendor_rtl" / target

    def work() -> Outcome:
        results = folder / "firmware/vivado/obj"
        shutil.rmtree(results, ignore_errors=True)
        with generating(trained.build, f"vendor_rtl/{target}") as scratch:
            shutil.copytree(sources, scratch, dirs_exist_ok=True)
        log.info("running implement_rtl.tcl in Vivado; its log is in %s", trained.logs)
        run = run_script(vivado, folder, "firmware/vivado/implement_rtl.tcl", trained.logs, target)
        return _findings("implement_rtl", run, sorted(results.rglob(f"{OUR_RTL_PREFIX}*.rpt")), 2)

    data = Data(digest(wrapper), f"the {wrapper} wrapper") if wrapper else Data()
    RTL_IN_VIVADO.run(trained, work, [vivado, folder_digests(sources)], data)
