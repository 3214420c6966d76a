"""Defines the command line. Each option's `dest` is a keyword of the API function that has the command's name."""

import argparse
from typing import Any, NoReturn

from doubleae_trigger import __version__
from doubleae_trigger.base import without_secrets

_FILES = {"nargs": "+", "metavar": "FILE", "default": argparse.SUPPRESS}


def _parse_layer_sizes(text: str) -> tuple[int, ...]:
    """Parse layer sizes such as "16,8". "0" means no hidden layer."""
    try:
        return () if text == "0" else tuple(int(size) for size in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of layer sizes such as 16,8") from None


class _Parser(argparse.ArgumentParser):
    """Parses arguments as argparse does, but keeps the secrets of URLs out of its errors."""

    def error(self, message: str) -> NoReturn:
        """Stop as argparse does, without repeating a URL's token."""
        super().error(without_secrets(message))


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of `doubleae`, with every command and its options."""
    parser = _Parser(
        prog="doubleae",
        description="A Level-1 anomaly trigger of two autoencoders, with a background estimate from data.",
        epilog="Exit status: 1 if a check fails, except in train, adopt and calibrate; "
        "2 for bad input or a missing tool.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"doubleae-trigger {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str, project: bool = True) -> Any:
        """Add a command with the options that all have, and return its `add_argument` function."""
        sub = commands.add_parser(
            name, help=summary, description=summary, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        if project:
            sub.add_argument("project", metavar="PROJECT", help="a folder with a design.toml")
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        sub.add_argument("--details", action="store_true", help="print every table, and not only the answer")
        return sub.add_argument

    def add_output(add: Any, metavar: str, what: str) -> None:
        """Add the options --output, whose help is `what`, and --force."""
        add("-o", "--output", required=True, metavar=metavar, help=what)
        add_force(add)

    def add_force(add: Any) -> None:
        add("--force", action="store_true", help="let an output replace a file of another kind, though never an input")

    def add_scheduler(add: Any) -> None:
        add("--scheduler", metavar="ADDRESS", help="a Dask scheduler; by default the local cores work")

    def add_no_vendor(add: Any) -> None:
        add("--no-vendor", dest="vendor", action="store_false", help="leave AMD's tools out even if installed")

    def add_registers(add: Any) -> None:
        add("--registers", metavar="POINT", help="the working point, by name or file, of runs that do not show theirs")

    def add_reason(add: Any) -> None:
        add("--reason", metavar="TEXT", help="why; the hand-off's manifest shows it")

    add = add_command("init", "make a new project", project=False)
    add("folder", metavar="DIR")
    add(
        "--preset",
        choices=("reference", "cms-l1", "cms-l1-fast", "paper"),
        help="by default reference; all but paper come trained",
    )
    add("--from", dest="source", metavar="PROJECT", help="copy this trained project, such as a point of a scan")
    add("--all-settings", action="store_true", help="write every key of design.toml, and not only the usual ones")

    add = add_command("generate", "simulate lepton-filtered events, or unfiltered crossings", project=False)
    add(
        "--process",
        required=True,
        help="zero-bias, background, w, qcd, z, ttbar, leptoquark, a4l, h0tautau, hptaunu, wprime, zprime or fourtops",
    )
    add("--events", type=int, required=True, metavar="N", help="events that pass the lepton filter, or crossings")
    add("--pileup", type=float, metavar="N", help="of zero-bias: the mean number of collisions; default 60")
    add("--signal", metavar="PROCESS", help="of zero-bias: lay one such collision over every crossing")
    add("--pool", choices=("test", "validation", "train"), help="of zero-bias: the collisions to mix; default test")
    add("--detector", choices=("first", "second"), help="of lepton-filtered events; default first, the sample's")
    add("--seed", type=int, metavar="S", help="default 1; none repeats the shipped sample")
    add_output(add, "FILE", "the HDF5 file to write")
    add_scheduler(add)

    add = add_command("inspect", "show what events files hold", project=False)
    add("files", **_FILES)
    add("--project", metavar="PROJECT", help="read them as this project does; by default as the reference")

    add = add_command("train", "train both twins, freeze the core and calibrate it")
    add("--background", **_FILES, help="by default the project's own training files, or else the shipped sample")
    add("--simulation", action="store_true", help="those files are a simulation without signal, not collision data")

    add = add_command("adopt", "take your own networks; a single one is held fixed, and gets a partner")
    add("models", nargs="+", metavar="MODEL", help="one or two Keras or QKeras files; FILE:LAYER ends at that layer")
    add("--background", **_FILES, help="by default the project's own training files, or else the shipped sample")
    add("--simulation", action="store_true", help="those files are a simulation without signal, not collision data")

    add = add_command("calibrate", "make a new working point: thresholds and prescales")
    add("--background", **_FILES, help="by default the last calibration's; half of a file new to the core is held out")
    add("--simulation", action="store_true", help="those files are a simulation without signal, not collision data")
    add("--efficiency", type=float, metavar="E", help="share of selected events in the signal region")
    add(
        "--rate",
        dest="rate_hz",
        type=float,
        metavar="HZ",
        help="total accepted rate; with --efficiency, it sets only the prescales",
    )
    add("--prescales", nargs=3, type=float, metavar=("P0", "P1", "P2"), help="the factors of the control regions")
    add("--name", help="of the new working point; by default it is numbered")
    add("--ladder", nargs="+", type=float, metavar="RATE_HZ", help="also write registers for each of these total rates")

    add = add_command("score", "give every event the chip's outputs")
    add("files", **_FILES)
    add_output(add, "OUT.h5", "the scores file to write")
    add("--kinematics", action="store_true", help="add MET, HT, leading objects and counts, for `estimate`")
    add_scheduler(add)

    add = add_command("hls", "write the HLS core and run its C simulation")
    add("--events", **_FILES, help="add these events to the test vectors")

    add = add_command("cosim", "simulate the RTL against the C simulation")
    add("--waveform", action="store_true", help="write build/waveform.vcd, around the first mismatch if there is one")
    add_no_vendor(add)

    add = add_command("synth", "measure resources and timing")
    add("--wrapper", metavar="NAME", help="Vivado takes our RTL inside this wrapper: condition, gt, ipbus, axi or emp")
    add_no_vendor(add)

    add = add_command("report", "write the review page, or read AMD's reports", project=False)
    add("project", nargs="?", metavar="PROJECT")
    add("--vendor", metavar="DIR", help="a folder of Vitis HLS or Vivado reports; a project keeps them as evidence")
    add("--withdraw", nargs="+", metavar="RECORD", help="take these records out of the evidence")
    add_reason(add)

    add = add_command("evaluate", "run the paper's study and a trigger review, and stress the firmware's closure")
    add("--background", **_FILES, help="by default the held-out events of the calibration's data")
    add("--signal", **_FILES, help="one signal a file; by default the shipped ones")
    add("--seeds", type=int, metavar="N", help="also train more seeds, N in all, and give their spread")
    add("--contaminate", action="store_true", help="also train with a thousandth of each signal in the data")
    add("--peer", **_FILES, help="another trigger's scores as a baseline: HDF5 or .npz, a dataset for each events file")

    add = add_command("estimate", "predict the signal region's background from accepted events")
    add("scores", nargs="+", metavar="SCORES.h5", help="one file for each run")
    add(
        "--thresholds",
        nargs=2,
        type=int,
        metavar=("T1", "T2"),
        help="raise each category's thresholds to at least these",
    )
    add("--category-thresholds", dest="thresholds", nargs="+", type=int, metavar="T", help="a pair for each category")
    add(
        "--selection",
        metavar="CUT",
        help="such as 'n_jets >= 2 and met > 30', or a dataset that is 0 where a cut fails",
    )
    add("--reference", **_FILES, help="events of a simulation without signal; by default the calibration's")
    add("--background", **_FILES, help="scores of a background sample, which measures non-closure")
    add("--variable", metavar="DATASET", help="also predict in bins of this dataset of the scores files")
    add(
        "--edges",
        nargs="+",
        type=float,
        metavar="X",
        help="of those bins; by default six, of which the last is any long tail",
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw those bins, or else the control regions beside the reference's, as .png or .pdf",
    )
    add("--workspace", metavar="FILE.json", help="write a pyhf workspace")
    add("--signal", **_FILES, help="events of a signal, which the significance and the workspace are then for")
    add_registers(add)
    add("--counts", **_FILES, help="CSV files of the runs' counts, as latched in each luminosity section")
    add_force(add)

    add = add_command("monitor", "compare a run's luminosity sections with its working point, and flag drift")
    add("counts", nargs="+", metavar="COUNTS.csv", help="the latched counts, a row for each section")
    add("--section-seconds", type=float, metavar="S", help="unless the file has a column `seconds`; default 23.31")
    add("--tolerance", type=float, metavar="T", help="observed over predicted may change by x (1 + T); default 0.1")
    add("--rate-tolerance", type=float, metavar="T", help="the same for shares of the events; default 0.5")
    add_registers(add)
    add("--plot", metavar="FILE", help="draw each category against the section, as .png or .pdf")
    add_force(add)

    add = add_command("scan", "train a grid of designs and find their Pareto front")
    add(
        "--hidden",
        nargs="+",
        type=_parse_layer_sizes,
        metavar="SIZES",
        help="encoders, such as 8 12 16,8; 0 has no hidden layer",
    )
    add("--latent", nargs="+", type=int, metavar="N", help="bottleneck sizes")
    add("--weight-bits", nargs="+", type=int, metavar="N", help="widths of the weights")
    add("--sparsity", nargs="+", type=float, metavar="SHARE", help="of the first and the last layer")
    add("--background", **_FILES, help="by default the project's training data")
    add("--yosys", action="store_true", help="count LUTs with Yosys, not with our model")
    add_scheduler(add)

    add = add_command("handoff", "run the open tools' missing checks, and write the integration archive")
    add_output(add, "DIR", "where the archive goes")
    add("--events", **_FILES, help="make its link patterns from these events")
    add("--override", nargs="+", metavar="GATE", help="go on although these gates block it")
    add_reason(add)

    add = add_command("patterns", "write link patterns and plain hex vectors")
    add("events", **_FILES)
    add_output(add, "DIR", "where the files go")

    add = add_command("replay", "play an input pattern into our RTL, and capture its outputs")
    add("pattern", metavar="PATTERN")
    add_output(add, "FILE", "the capture to write")
    add("--link-format", choices=("emp_v1", "emp_v2", "apx"), help="of the capture; default emp_v2")

    add = add_command("compare", "compare a board's or a simulator's capture with the expected outputs")
    add("expected", metavar="EXPECTED", help="vectors.hex, or an expected link pattern")
    add("capture", metavar="CAPTURE", help="a link pattern, or one hex result a line")
    add("--ignore", nargs="+", metavar="FIELD", help="result fields to leave out, such as count0")
    return parser
