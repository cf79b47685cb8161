"""The ratios to the limit, as a picture."""

import statistics

from matplotlib.figure import Figure


def draw(ratios, path):
    figure = Figure(figsize=(8, 0.5 * len(ratios) + 1.1), layout="constrained")
    axes = figure.subplots()
    for row, values in enumerate(ratios.values()):
        median = statistics.median(values)
        spread = [[median - min(values)], [max(values) - median]]
        axes.barh(
            row,
            median,
            0.6,
            xerr=spread,
            color="#3b7ea1",
            capsize=3,
            label=None if row else "Median and range",
        )
        axes.text(0.05, row, f"{median:.1f}", va="center", color="white")
    axes.axvline(1, color="gray", linestyle=":", label="Solr's limit")
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.invert_yaxis()
    axes.set_xlabel("Time, as a multiple of Solr's limit")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
