"""Draws the README's picture of the four regions: `python -m scripts.makers.make_pictures`."""

from pathlib import Path

import doubleae_trigger as dae

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    trigger = dae.load(ROOT / "hls_projects/reference")
    background, signal = (trigger.decisions(trigger.sample(process)) for process in ("background", "a4l"))
    figure = dae.plot_regions(background, signal=signal, label="our own simulation, not ADC2021. The signal is A → 4l")
    figure.savefig(ROOT / "docs/regions.png", dpi=100)
