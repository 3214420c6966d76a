"""`doubleae hls`."""

from doubleae_trigger.base import PathLike, Paths
from doubleae_trigger.base.schemas import Report
from doubleae_trigger.commands._report import write_report
from doubleae_trigger.project import load_trained, locked
from doubleae_trigger.review.measuring import simulate_c


def hls(project: PathLike, *, events: Paths = ()) -> Report:
    """Write the HLS core and check it bit for bit. `events` join the sample in the test vectors."""
    with locked(project) as opened:
        trained = load_trained(opened)
        simulate_c(trained, events)
        return write_report(trained)
