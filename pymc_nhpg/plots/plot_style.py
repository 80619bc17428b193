"""The look that all plots share. Lines differ in dash and fills in lightness, not only in hue."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE = "#0072B2", "#E69F00"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)))

# Matplotlib would typeset a name that holds two dollar signs.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_INVISIBLE = "\N{ZERO WIDTH SPACE}"


def line(number: int) -> dict[str, Any]:
    """Return the colour and dash of the line with this number."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marker(number: int) -> str:
    """Return the marker that goes with that line."""
    return "osD^vP"[number % 6]


def tint(colour: str, strength: float) -> tuple[float, ...]:
    """Return a colour mixed with white. Unlike transparent fills, tints match their legend."""
    from matplotlib.colors import to_rgb

    return tuple(1 - strength * (1 - channel) for channel in to_rgb(colour))


def axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    """Return the user's axes, or those of a new figure of this size in inches."""
    return _new_axes(1, 1, width, height)[0, 0] if ax is None else ax


def grid(given: Any, n_rows: int, n_columns: int) -> Any:
    """Return the user's array of axes, or that of a new figure."""
    if given is None:
        return _new_axes(n_rows, n_columns, 1 + 2.8 * n_columns, 0.8 + 2 * n_rows)
    if np.size(given) != n_rows * n_columns:
        raise ValueError(f"axes must hold {n_rows} by {n_columns} axes, not {np.size(given)}.")
    return np.reshape(given, (n_rows, n_columns))


def _new_axes(n_rows: int, n_columns: int, width: float, height: float) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: pip install matplotlib") from error
    size = {"figsize": (width, height), "layout": "constrained"}
    made = plt.subplots(n_rows, n_columns, sharex=True, squeeze=False, **size)[1]  # type: ignore[call-overload]
    for ax in made.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return made


def whole_ticks(axis: Any) -> None:
    """Mark an axis of counts at whole numbers only."""
    axis.get_major_locator().set_params(integer=True)


def entry(name: str) -> str:
    """Return a user's name as a label. A legend leaves out any that begins with an underscore."""
    return _INVISIBLE * name.startswith("_") + name


def legend_above(ax: "Axes", **options: Any) -> None:
    """Put the legend where it can hide no data."""
    n_entries = len(options.get("handles") or ax.get_legend_handles_labels()[0])
    legend = ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=n_entries if n_entries <= 4 else 3,
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
        **options,
    )
    for text in legend.get_texts():
        text.set(text=text.get_text().removeprefix(_INVISIBLE), **PLAIN_TEXT)
