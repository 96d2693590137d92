"""Holds what all charts share: their style, their labels, and rendering to SVG and PNG."""

import io
import warnings
from collections.abc import Callable

from matplotlib import font_manager, style
from matplotlib.figure import Figure

from ..files.text import NoteCallback, escape_control_characters, ignore_note

TEXT_COLOUR = "#1f2933"
MUTED_COLOUR = "#616e7c"
GRID_COLOUR = "#d9dee4"
ALARM_COLOUR = "#d1101a"
DPI = 150
_CJK_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "WenQuanYi Zen Hei")
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # A name with dollar signs is plain text.
    "text.color": TEXT_COLOUR,
    "svg.fonttype": "none",
    "svg.hashsalt": "flowdispatch",  # Without it, the ids in an SVG file are random.
    "figure.dpi": DPI,
    "axes.edgecolor": MUTED_COLOUR,
    "axes.labelcolor": MUTED_COLOUR,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 12),
    "grid.color": GRID_COLOUR,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED_COLOUR,
    "ytick.color": MUTED_COLOUR,
    "legend.frameon": False,
}


def render_chart(draw: Callable[[], Figure], suffix: str, note: NoteCallback = ignore_note) -> bytes:
    """Call `draw` under the shared style, and return its figure as the content of a .svg or .png file.

    The same figure gives the same bytes, whatever the user's own matplotlib settings are.
    """
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed), "sans-serif"]
    image_format = suffix.lower().lstrip(".")
    output = io.BytesIO()
    with style.context(["default", _STYLE | {"font.family": fonts}]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        draw().savefig(output, format=image_format, metadata={"Date": None} if image_format == "svg" else None)
    if image_format == "png" and any("missing from" in str(warning.message) for warning in caught):
        note("no installed font has all the letters of the names; an SVG chart leaves them to its viewer")
    return output.getvalue()


def new_figure(width: float, height: float, title: str) -> Figure:
    """Return an empty figure with a title at the top left. Its size is in inches."""
    figure = Figure((width, height), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.15, h_pad=0.1)  # type: ignore[union-attr, call-arg]
    figure.suptitle(shorten_label(title, 80), x=0.15 / width, ha="left", size=13, weight="bold")
    return figure


def shorten_label(name: str, max_length: int = 36) -> str:
    """Return a name as a printable label. A long name loses its middle, since names mostly differ at the end."""
    text = escape_control_characters(name)
    return text if len(text) <= max_length else f"{text[: max_length - 11]}\u2026{text[-10:]}"
