"""The ABCD method: the prediction, closure, thresholds, calibration and significance. Private."""
