"""Matplotlib's figure, which a notebook otherwise shows only once pyplot has been used."""

import io

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A figure that gives IPython its picture."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()
