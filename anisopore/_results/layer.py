"""The result of `layer`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anisopore_core import FORMAT_VERSION, TIME_CONVENTION, RealArray, Shown, plain, write_text
from layer_fem import DiffuseField, Stack, StackResponse

from .spreadsheet import csv_text


@dataclass(frozen=True, eq=False)
class Comparison:
    """One measured curve beside the prediction at its frequencies (n,).

    Each mapping has "absorption" and, for an open sample, "transmission_loss". errors: what the cell's can do.
    """

    label: str
    frequency: RealArray
    measured: dict[str, RealArray]
    predicted: dict[str, RealArray]
    errors: dict[str, RealArray]

    @property
    def differences(self) -> dict[str, tuple[float, float]]:
        """The rms of the measured less the predicted values, and that of the prediction's errors."""
        with np.errstate(invalid="ignore"):
            gaps = {name: values - self.predicted[name] for name, values in self.measured.items()}
        return {name: (_rms(gap), _rms(self.errors[name])) for name, gap in gaps.items()}


def _rms(values: RealArray) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


@dataclass(frozen=True, eq=False)
class LayerResult(Shown):
    """A stack and its response. `errors` is what a cell's errors can do to its absorption and losses.

    comparisons: one for each measured curve that was given.
    """

    _SHOWN_BY = "anisopore._show.layer"

    stack: Stack
    response: StackResponse
    errors: dict[str, RealArray]
    diffuse: DiffuseField | None
    warnings: tuple[str, ...]
    understood: tuple[str, ...] = ()
    comparisons: tuple[Comparison, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data. Arrays are (frequencies, incidences)."""
        names = ("absorption", "dissipation", "surface_impedance", "transmission_loss")
        content = {name: getattr(self.response, name) for name in names} | {
            f"{k}_error": v for k, v in self.errors.items()
        }
        content |= {
            "backing": self.stack.backing,
            "diffuse": self.diffuse and vars(self.diffuse),
            "warnings": self.warnings,
            "understood": self.understood,
        }
        if self.comparisons:
            content["measured"] = [
                {"label": each.label, "rms_difference": {name: rms for name, (rms, _) in each.differences.items()}}
                for each in self.comparisons
            ]
        return self.response.scattering.to_dict() | plain(content)

    def write_acoustics(self, path: str | Path) -> None:
        """Absorption, surface impedance and transmission loss as CSV; diffuse-field rows come last."""
        response, data = self.response, self.response.scattering
        header = ["frequency_hz", "incidence_deg", "azimuth_deg", "absorption", "absorption_error", "dissipation"]
        header += ["Zs_re_pa_s_m", "Zs_im_pa_s_m", "transmission_loss_db", "transmission_loss_error_db"]
        impedance = response.surface_impedance
        columns = [data.frequency[:, None], *data.incidences_deg.T, response.absorption, self.errors["absorption"]]
        columns += [
            response.dissipation,
            impedance.real,
            impedance.imag,
            response.transmission_loss,
            self.errors["transmission_loss"],
        ]
        rows = np.column_stack([column.T.ravel() for column in np.broadcast_arrays(*columns)]).tolist()
        if (field := self.diffuse) is not None:
            errors, loss_errors = (diffuse_error(self, name) for name in ("absorption", "transmission_loss"))
            dissipation = field.absorption - 10 ** (-field.transmission_loss / 10)
            values = [field.absorption, errors, dissipation, field.surface_impedance.real, field.surface_impedance.imag]
            table = np.column_stack([field.frequency, *values, field.transmission_loss, loss_errors]).tolist()
            rows += [[row[0], "diffuse", "diffuse", *row[1:]] for row in table]
        write_text(
            path,
            f"# format_version = {FORMAT_VERSION}\n# time_convention = {TIME_CONVENTION}\n" + csv_text([header, *rows]),
        )


def diffuse_error(result: LayerResult, name: str) -> RealArray:
    """Of the diffuse "absorption" or "transmission_loss": that of its integral, and what the cell's errors can do.

    Those are known at the case's incidences. The largest counts, and grows with the value where that is larger.
    """
    own, mean = getattr(result.response, name), getattr(result.diffuse, name)
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = np.nan_to_num(mean[:, None] / own, nan=1.0, posinf=1.0).clip(1)
    return getattr(result.diffuse, f"{name}_error") + np.max(growth * result.errors[name], axis=1)
