"""What all figures share. They are built without pyplot, and leave its state alone."""

import io
import math

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
GREY = "#777777"
MOST_POINTS = 4000  # in a scatter plot


class NotebookFigure(Figure):
    """A figure that Jupyter shows whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return png(self, 100)


def png(figure: Figure, dpi: int) -> bytes:
    """The figure as a picture."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def final_png(figure: Figure, dpi: int) -> bytes:
    """The same, in about half the time, for a figure that will not be changed or drawn again.

    Matplotlib would measure every tick anew to place each title and label, and draw it all twice.
    """
    for ax in figure.axes:
        ax.set_title(ax.get_title(), fontproperties=ax.title.get_fontproperties(), y=1.0)
        for axis in (ax.xaxis, ax.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    if (engine := figure.get_layout_engine()) is not None:
        figure.set_dpi(dpi)
        engine.execute(figure)
        figure.set_layout_engine(None)
    return png(figure, dpi)


def plain(label: object) -> str:
    """A user's name as text: a dollar sign would start mathematics."""
    return str(label).replace("$", r"\$")


def palette(n: int) -> list[str]:
    """Distinct colours for a few classes, and an ordered ramp for many."""
    if n <= len(COLOURS):
        return list(COLOURS[:n])
    return [mpl.colors.to_hex(mpl.colormaps["viridis"](0.92 * j / (n - 1))) for j in range(n)]


def panels(
    n: int, columns: int = 3, width: float = 4.2, height: float = 3.3
) -> tuple[Figure, list[Axes]]:
    """A figure with n axes."""
    columns = min(columns, n)
    rows = math.ceil(n / columns)
    size = max(width * columns, 5.2), height * rows
    figure = NotebookFigure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, j + 1) for j in range(n)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes


def legend(figure: Figure, ax: Axes, title: str | None = None) -> None:
    """One legend for all panels, beneath them."""
    handles, labels = ax.get_legend_handles_labels()
    that_fit = int(figure.get_figwidth() * 11 / (max(map(len, labels)) + 7))
    columns = min(len(labels), max(1, that_fit))
    if columns == 1:  # the legend is then tall
        figure.set_figheight(figure.get_figheight() + 0.15 * len(labels))
    options = {"ncols": columns, "frameon": False, "fontsize": 9, "title_fontsize": 9}
    figure.legend(handles, labels, loc="outside lower center", title=title, **options)
