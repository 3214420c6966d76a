"""Made-up crossings, as the Global Trigger's test vectors spell them."""

import numpy as np

from tests.integration.boards import DRAIN

EMPTY = [0] * 47


JET, HTT, MET = 32, 45, 46  # columns


def line(row):
    return "0000 " + " ".join(f"{word:0{16 if column < 8 else 8}x}" for column, word in enumerate(row))


def made_up_lines(n):
    """Unsorted objects with ties, and noise in every bit that means nothing, that of empty slots included."""
    rng, lines = np.random.default_rng(0), []

    def word(pt, pt_bits, pt_low, phi_bins, phi_low, bits):
        phi_mask = (1 << (phi_bins - 1).bit_length()) - 1
        noise = int(rng.integers(2**bits, dtype=np.uint64)) & ~((1 << pt_bits) - 1 << pt_low) & ~(phi_mask << phi_low)
        return noise | int(pt) << pt_low | int(rng.integers(phi_bins)) << phi_low

    def objects(size, *layout):
        pts = rng.choice([1, 9, 9, 30, 41, 60, 75, 120, 2 ** layout[0] - 1], size, p=[0.124] * 8 + [0.008])
        return [word(pt, *layout) for pt in pts * (np.arange(size) < rng.integers(6))]

    for _ in range(n):
        row = objects(8, 9, 10, 576, 0, 64) + objects(12, 9, 0, 144, 17, 32) + objects(12, 9, 0, 144, 17, 32)
        row += objects(12, 11, 0, 144, 19, 32) + rng.integers(2**32, size=2).tolist() + objects(1, 12, 0, 144, 12, 32)
        if rng.random() < 0.7:  # so that not all are anomalous
            row[HTT] &= 0xFE00_0000
        lines.append(line(row))
    return lines


def stimulus(lines, starts=()):
    played = [f"0 {i in starts:d} 1 0 {text}" for i, text in enumerate(lines)]
    return [f"1 0 0 0 {line(EMPTY)}", *played, *[f"0 0 0 0 {line(EMPTY)}"] * DRAIN]
