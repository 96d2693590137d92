"""What all charts share: one look, names as plain text, and the way to SVG and PNG."""

import io
import warnings
from collections.abc import Callable

from matplotlib import font_manager, style
from matplotlib.figure import Figure

from ..files.text import NoteCallback, ignore_note, printable

INK, FAINT, RULE, ALARM = "#1f2933", "#616e7c", "#d9dee4", "#d1101a"
DPI = 150
_FALLBACKS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "WenQuanYi Zen Hei")
_LOOK = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "flowdispatch",
    "figure.dpi": DPI,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 12),
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "legend.frameon": False,
}


def render_chart(draw: Callable[[], Figure], suffix: str, note: NoteCallback = ignore_note) -> bytes:
    """The file's bytes. The same figure gives the same bytes, whatever the user's matplotlib settings."""
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed), "sans-serif"]
    kind, out = suffix.lower().lstrip("."), io.BytesIO()
    with style.context(["default", _LOOK | {"font.family": fonts}]), warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        draw().savefig(out, format=kind, metadata={"Date": None} if kind == "svg" else None)
    if kind == "png" and any("missing from" in str(warning.message) for warning in heard):
        note("no installed font has all the letters of the names; an SVG chart leaves them to its viewer")
    return out.getvalue()


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure((width, height), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.15, h_pad=0.1)  # type: ignore[union-attr, call-arg]
    figure.suptitle(label(title, 80), x=0.15 / width, ha="left", size=13, weight="bold")
    return figure


def label(name: str, longest: int = 36) -> str:
    """Long names lose their middle, since it is mostly the end that tells them apart."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest - 11]}\u2026{text[-10:]}"
