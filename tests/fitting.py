"""Fits of a workspace by pyhf, as an analyst would make them."""

import pyhf


def pyhf_significance(workspace):
    """Return the discovery significance by pyhf's default minimiser."""
    workspace = pyhf.Workspace(workspace)
    model = workspace.model()
    config = model.config
    settings = config.suggested_init(), config.suggested_bounds(), config.suggested_fixed()
    return float(pyhf.infer.test_statistics.q0(0, workspace.data(model), model, *settings)) ** 0.5
