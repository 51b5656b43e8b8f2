"""A case's [tube]."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anisopore_core import Cut, InputError, RealArray, Tube, at

from . import schema
from .schema import parse


@dataclass(frozen=True, eq=False)
class Laboratory:
    """A tube's microphones, in m from the front face, and the cuts that are measured in it."""

    microphones: RealArray
    cuts: tuple[Cut, ...]

    @classmethod
    def of(cls, entries: Any, parameters: Mapping[str, float]) -> "Laboratory":
        """From a [tube] table."""
        from retrieval import checked_positions  # late: a cell alone does not need this stage

        table = parse(schema.TubeTable, entries, "tube", parameters)
        with at("tube"):
            if bool(table.diameter) == bool(table.side):
                raise InputError("give its diameter, or the side of a square one")
            tube = Tube(table.diameter or table.side or 0, "round" if table.diameter else "square")
            cuts = [Cut(each, tube) for each in table.cuts]
            sided = [replace(cut, side=cut.frame[:, 0]) for cut in cuts]
            return cls(checked_positions(np.array(table.microphones)), tuple(sided if table.side else cuts))
