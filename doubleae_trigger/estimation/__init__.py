"""The estimate from runs: selections, the systematic and the workspace. Private."""
