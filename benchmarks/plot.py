"""Draws the speed-ups that `library.against_peers` measured."""

from benchmarks.library import DTYPES


def draw(ratios, path):
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(name for name, _ in ratios))
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    axes = figure.subplots()
    for shift, dtype, colour in zip((-0.2, 0.2), DTYPES, ("#1f5fa8", "#e08a1e"), strict=True):
        places = [i + shift for i in range(len(names))]
        cached, cold = zip(*(ratios[name, dtype] for name in names), strict=True)
        bars = axes.barh(places, cached, 0.38, color=colour, label=dtype)
        axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
        label = "Gram matrix included" if shift > 0 else None
        axes.plot(cold, places, "|", color="black", markersize=9, label=label)
    axes.axvline(1, color="grey", linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    axes.set_xlabel("Times the speed of the fastest peer")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
