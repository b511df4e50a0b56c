"""What all figures share."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.figure import Figure

from cdm_smc.support.atomic import replacing
from cdm_smc.support.library_warnings import capture_warnings
from cdm_smc.support.text import printable

PALETTE = sns.color_palette("colorblind")
INK = "0.25"
REGIME_COLOURS = {
    name: PALETTE[number] for name, number in {"rising": 3, "falling": 0, "jump": 4, "noisier": 1, "quieter": 2}.items()
}
LEGEND_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}


class Picture(Figure):
    """A figure that a notebook shows by itself. It stays out of pyplot, so it needs no screen or closing."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    settings: Any = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    with mpl.rc_context(sns.axes_style("ticks") | sns.plotting_context("paper", font_scale=1.1) | settings):
        yield


def literal(name: Any) -> str:
    """Return a user's name as plain text: matplotlib would take what stands between two `$` for mathematics."""
    return printable(str(name)).replace("$", r"\$")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file, capture_warnings("matplotlib"):  # It warns of each letter that its font lacks.
        figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=160)
