"""Implements `doubleae hls`, which writes the HLS core and runs its C simulation."""

from doubleae_trigger.base import PathLike, Paths
from doubleae_trigger.base.schemas import Report
from doubleae_trigger.commands._report import write_report
from doubleae_trigger.project import load_trained, lock_project
from doubleae_trigger.review.measuring import simulate_c


def hls(project: PathLike, *, events: Paths = ()) -> Report:
    """Write the HLS core to build/hls, and check its C simulation bit for bit against the frozen core.

    Args:
        project: The folder of a trained project.
        events: Events files to add to the usual test vectors. By default none are added.

    Returns:
        A dictionary as `report` gives it, with the `verdict`, every one of the `checks` and the measured `figures`.
        The check "csim" is that of the C simulation.

    Example:
        >>> result = dae.hls("my_trigger")
        >>> [check["status"] for check in result["checks"] if check["name"] == "csim"]
        ['pass']
    """
    with lock_project(project) as opened:
        trained = load_trained(opened)
        simulate_c(trained, events)
        return write_report(trained)
