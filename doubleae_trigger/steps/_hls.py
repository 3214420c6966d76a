"""`doubleae hls`."""

from doubleae_trigger.base._files import PathLike, Paths
from doubleae_trigger.checks._csim import simulate_c
from doubleae_trigger.project._folder import load_trained, locked
from doubleae_trigger.schemas._report import Report
from doubleae_trigger.steps._report import write_report


def hls(project: PathLike, *, events: Paths = ()) -> Report:
    """Write the HLS core and check it bit for bit. `events` join the sample in the test vectors."""
    with locked(project) as opened:
        trained = load_trained(opened)
        simulate_c(trained, events)
        return write_report(trained)
