"""Files of latched counts, as the register slave's values would be stored."""

import numpy as np


def latched_rows(counts, first=1, accepted=None):
    """`counts` is (sections, categories, regions)."""
    rows = []
    for index, section in enumerate(np.asarray(counts).tolist()):
        totals = np.sum(section, axis=0).tolist()
        row = {"section": first + index, "events": 2 * sum(totals), "accepted": totals[3], "commits": 1}
        row |= {f"count{r}": total for r, total in enumerate(totals)}
        row |= {f"count{r}_c{c}": n for c, own in enumerate(section) for r, n in enumerate(own) if len(section) > 1}
        rows.append(row | ({} if accepted is None else {"accepted": int(accepted[index])}))
    return rows


def write_counts(path, rows):
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in (rows[0], *(row.values() for row in rows))))
    return path
