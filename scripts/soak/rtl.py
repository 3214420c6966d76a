"""Soaks our RTL: one unbroken simulation runs on each processor core, and is fed and read through pipes."""

import contextlib
import fcntl
import subprocess
import threading
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from doubleae_trigger.base import MEBIBYTE, Check, CheckFailed, local_cores, log, progress_bar, status
from doubleae_trigger.firmware import Vectors, core_values, differences, render
from doubleae_trigger.firmware.tools import Simulator, simulator
from doubleae_trigger.model import Packed
from doubleae_trigger.project import Trained, rtl_sources, update_rtl
from scripts.soak.stimulus import Stimulus
from scripts.soak.vectors import Tally, streamed_vectors

# Verilator evaluates logic that hangs on a port at both clock edges, and logic behind a register at only one.
_REGISTERED = """`timescale 1 ns / 1 ps
module {top}_soak (
    input wire ap_clk, input wire ap_rst, input wire [{0}-1:0] event_in, input wire [{1}-1:0] registers_in,
    output wire [{2}-1:0] result_out, output wire result_out_ap_vld
);
    reg rst;
    reg [{0}-1:0] event_held;
    reg [{1}-1:0] registers_held;
    always @(posedge ap_clk) begin
        rst <= ap_rst;
        event_held <= event_in;
        registers_held <= registers_in;
    end
    {top} core (
        .ap_clk(ap_clk), .ap_rst(rst), .event_in(event_held), .registers_in(registers_held),
        .result_out(result_out), .result_out_ap_vld(result_out_ap_vld)
    );
endmodule
"""


def _responses(built: Simulator, latency: int, stream: Iterable[Vectors]) -> Generator[tuple[Vectors, Packed]]:
    """Yield each batch with the simulator's outputs of `latency` clocks later. Full pipes hold the stream back."""
    ports, sent = built.ports, SimpleQueue[Vectors | None]()
    idle = np.zeros((latency, 1 + ports.event.limbs + ports.registers.limbs), np.uint64)
    reset = idle[:1].copy()
    reset[0, 0] = 1
    command: list[str | Path] = [built.driver, "/dev/stdin", "/dev/stdout"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        source, sink = process.stdout, process.stdin
        assert source
        assert sink
        for pipe in (source, sink):
            with contextlib.suppress(OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, MEBIBYTE)

        def feed() -> None:
            try:
                with contextlib.suppress(BrokenPipeError), sink:
                    sink.write(reset.data)
                    for vectors in stream:
                        sent.put(vectors)
                        sink.write(
                            np.hstack([np.zeros((len(vectors), 1), np.uint64), vectors.event, vectors.registers]).data
                        )
                    sink.write(idle.data)
            finally:
                sent.put(None)

        def rows(clocks: int) -> Packed:
            size = 8 * clocks * (1 + ports.result.limbs)
            data = source.read(size)
            if len(data) < size:
                process.kill()
                fed.result()
                raise CheckFailed(f"the RTL simulation broke off, with status {process.wait()}")
            return np.frombuffer(data, np.uint64).reshape(clocks, -1)

        with ThreadPoolExecutor(1) as feeder:
            fed = feeder.submit(feed)
            try:
                rows(1 + latency)
                while (vectors := sent.get()) is not None:
                    yield vectors, rows(len(vectors))
                fed.result()
            finally:
                process.kill()


def _problem(built: Simulator, vectors: Vectors, rows: Packed, clock: int) -> tuple[int, str]:
    """Count a batch's wrong clocks, and describe the first of them."""
    if not np.array_equal(vectors.result, rows[:, 1:]):
        count, (first, *_) = differences(built.ports.result, vectors.result, rows[:, 1:])
        values = f"{first.field} is {first.observed}, and the frozen core gives {first.expected}"
        return count, f"clock {clock + first.event}: {values}"
    low = np.flatnonzero(rows[:, 0] != 1)
    return len(low), f"clock {clock + low[0]}: result_out_ap_vld is low" if len(low) else ""


def soak_rtl(trained: Trained, stimulus: Stimulus, n_events: int, seed: int, *, optimise: bool) -> Check:
    """Compare our RTL with the frozen core on `n_events` events, and stop at the first batch with a mismatch."""
    latency, firmware, ports = update_rtl(trained)["latency_cycles"], trained.design.firmware, trained.ports
    top = f"{firmware.top}_soak"
    registered = _REGISTERED.format(*(port.bits for port in ports.ports), top=firmware.top)
    rtl = rtl_sources(trained) | {f"{top}.v": registered.encode()}
    driver = render("firmware/rtl/templates/driver.cpp", **core_values(trained.core, firmware) | {"top": top})
    tallies, stop, valid = [Tally() for _ in range(local_cores())], threading.Event(), ports.result["valid"]

    def lane(index: int) -> tuple[int, int, str]:
        """Run one simulation, and return the events compared, the mismatches, and the first of those."""
        batches = stimulus.batches(-(-n_events // len(tallies)), [seed, 0, index])
        stream, clock, compared = streamed_vectors(trained.core, ports, batches, tallies[index]), 0, 0
        with contextlib.closing(_responses(built, latency + 1, stream)) as responses:
            for vectors, rows in responses:
                events = np.count_nonzero(vectors.result[:, valid.low // 64] & np.uint64(1 << valid.low % 64))
                count, problem = _problem(built, vectors, rows, clock)
                clock, compared = clock + len(vectors), compared + int(events)
                bar.update(events)
                if count or stop.is_set():
                    stop.set()
                    return compared, count, problem and f"run {index}, {problem}"
        return compared, 0, ""

    log.info("building our RTL with Verilator")
    with (
        simulator(rtl, top, driver, ports, trained.logs / "soak", trace=False, optimise=optimise) as built,
        progress_bar("our RTL", n_events) as bar,
        ThreadPoolExecutor(len(tallies)) as pool,
    ):
        try:
            compared, counts, problems = zip(*pool.map(lane, range(len(tallies))), strict=True)
        finally:
            stop.set()
    detail = next(filter(None, problems), "") or (
        f"{sum(t.gaps for t in tallies):,} clocks without an event, {sum(t.register_sets for t in tallies):,} sets of "
        f"registers, {sum(t.counter_resets for t in tallies):,} counter resets, {sum(t.accepts for t in tallies):,} "
        f"accepts, and counts of up to {max(t.largest_count for t in tallies):,}"
    )
    return Check("rtl", status(not any(counts)), detail, sum(compared), sum(counts))
