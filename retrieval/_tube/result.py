"""What a measurement in a tube gives."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anisopore_core import (
    TIME_CONVENTION,
    Air,
    ComplexArray,
    Cut,
    InputError,
    MaskArray,
    RealArray,
    Scattering,
    Shown,
    Tube,
    stamped,
)

from .._model.measurements import RigidBacked
from .octaves import third_octaves

CAUSES = {
    "cross_mode": "a cross mode travels in the tube",
    "missing": "values are missing",
    "low_coherence": "the coherence is low",
    "close_spacing": "the microphones are too close for the wavelength",
    "singular_spacing": "the spacing of the microphones is singular, near a whole number of half wavelengths",
    "loads_alike": "the loads are too alike",
}
_HEARD, _NEARBY = 1.3, 21  # T over its error in the median of so many lines; noise alone gives 0.83
_LOUDEST_FLOOR = 0.1  # a larger T is no noise floor, however large its error is
_EXACT = 1e-10  # an error below this is rounding, and no noise to weigh with
_DECIBEL = 20 / np.log(10)


@dataclass(frozen=True, eq=False)
class RigCheck:
    """What an empty tube shows, with standard errors. Only distance over speed can be measured.

    sound_speed is the one that suits the stated positions best. microphones are the true positions in `air`.
    rms_residual is the share of the pressures that plane waves do not explain.
    """

    sound_speed: float
    sound_speed_std: float
    microphones: RealArray
    microphones_std: RealArray
    rms_residual: float
    air: Air
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class TubeResult(Shown):
    """R and T in exp(-iωt), and what follows from them, each (n, 1). NaN means not determined.

    The `_std` of a complex value is its rms error, and that of a real one its standard error. They cover the noise.
    marks: for each cause, the frequencies (n,) that it leaves undetermined. asymmetry is as in a `Retrieval`.
    """

    _SHOWN_BY = "retrieval._show.tube"

    frequency: RealArray
    reflection: ComplexArray
    transmission: ComplexArray
    reflection_std: RealArray
    transmission_std: RealArray
    thickness: float
    air: Air
    tube: Tube | None
    method: str
    marks: dict[str, MaskArray]
    noise_source: str
    noise_correlation: float
    asymmetry: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    understood: tuple[str, ...] = ()
    rig: RigCheck | None = None
    cut: Cut | None = None
    air_gap: float = 0.0

    @property
    def backing(self) -> str:
        """Either "rigid" or "open"."""
        return "rigid" if self.method == "rigid backing" else "open"

    @property
    def marked(self) -> list[str | None]:
        """For each frequency, why it is not determined."""
        return [
            next((cause for cause, mask in self.marks.items() if mask[i]), None) for i in range(len(self.frequency))
        ]

    @property
    def absorption(self) -> RealArray:
        """1 - |R|²."""
        return 1 - np.abs(self.reflection) ** 2

    @property
    def absorption_std(self) -> RealArray:
        """With the second order, which is all that is left where R is zero."""
        return self.reflection_std * np.sqrt(2 * np.abs(self.reflection) ** 2 + self.reflection_std**2)

    @property
    @np.errstate(all="ignore")
    def surface_impedance(self) -> ComplexArray:
        """Pa s/m; for an open sample, with no echo from behind."""
        return self.air.impedance * (1 + self.reflection) / (1 - self.reflection)

    @property
    @np.errstate(all="ignore")
    def surface_impedance_std(self) -> RealArray:
        """Pa s/m."""
        return 2 * self.air.impedance * self.reflection_std / np.abs(1 - self.reflection) ** 2

    @property
    def transmission_loss(self) -> RealArray:
        """dB; NaN where T is lost in the noise."""
        from scipy.ndimage import median_filter

        size, known = np.abs(self.transmission), np.isfinite(self.transmission)
        margin = size - np.minimum(_HEARD * np.nan_to_num(self.transmission_std), _LOUDEST_FLOOR)
        margin[known] = median_filter(margin[known], _NEARBY, mode="mirror")
        return -_DECIBEL * np.log(np.where((margin > 0) & (size > 0), size, np.nan))

    @property
    def transmission_loss_std(self) -> RealArray:
        """dB."""
        return _DECIBEL / np.sqrt(2) * self.transmission_std * np.exp(self.transmission_loss / _DECIBEL)

    @property
    def gain(self) -> float:
        """The largest |R|² + |T|², which no passive sample takes above 1."""
        return float(np.nanmax(np.abs(self.reflection) ** 2 + np.abs(self.transmission) ** 2))

    @property
    def third_octaves(self) -> dict[str, RealArray]:
        """The keys "frequency_hz", and "absorption" and "transmission_loss" with their "_std"."""
        power = np.exp(-2 * self.transmission_loss / _DECIBEL)
        series = [(self.absorption, self.absorption_std), (power, 2 * power * self.transmission_loss_std / _DECIBEL)]
        centres, (absorption, (mean, std)) = third_octaves(self.frequency, series, self.noise_correlation)
        return {
            "frequency_hz": centres,
            "absorption": absorption[0],
            "absorption_std": absorption[1],
            "transmission_loss": -_DECIBEL / 2 * np.log(mean),
            "transmission_loss_std": _DECIBEL / 2 * std / mean,
        }

    def _table(self) -> Scattering:
        if not self.thickness:
            raise InputError("the table of R and T needs the sample's thickness; give it as --thickness 30mm")
        good = np.isfinite(self.reflection[:, 0])
        errors = [self.reflection_std, self.transmission_std][: 1 + (self.backing == "open")]
        noise = np.sqrt(np.mean(np.square(errors), axis=0) / 2)[good]
        return Scattering(
            frequency=self.frequency[good],
            incidences_deg=np.zeros((1, 2)),
            reflection=self.reflection[good],
            transmission=self.transmission[good],
            thickness=self.thickness,
            air=self.air,
            noise=noise if np.median(noise) > _EXACT else None,
            cut=self.cut,
        )

    @property
    def measurement(self) -> Scattering | RigidBacked:
        """The determined frequencies, for `retrieve` and `fit_material`."""
        table = self._table()
        if self.backing == "open":
            return table
        shared = {
            name: getattr(table, name) for name in ("frequency", "thickness", "reflection", "air", "noise", "cut")
        }
        return RigidBacked(air_gap=self.air_gap, **shared)

    def write_csv(self, path: str | Path) -> None:
        """The R and T table of the determined frequencies, with their noise."""
        notes = {"backing": self.backing} | ({self.tube.key: repr(self.tube.width)} if self.tube else {})
        self._table().write_csv(path, notes | ({"air_gap_m": repr(self.air_gap)} if self.air_gap else {}))

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data."""
        content: dict[str, Any] = {
            "time_convention": TIME_CONVENTION,
            "frequency_hz": self.frequency,
            "incidences_deg": [[0.0, 0.0]],
        }
        content |= {"thickness_m": self.thickness or None, "air_gap_m": self.air_gap}
        for name in ("reflection", "transmission", "absorption", "surface_impedance", "transmission_loss"):
            content |= {name: getattr(self, name), f"{name}_std": getattr(self, f"{name}_std")}
        for name in (
            "marked",
            "third_octaves",
            "backing",
            "method",
            "gain",
            "asymmetry",
            "noise_source",
            "warnings",
            "understood",
        ):
            content[name] = getattr(self, name)
        content |= {name: getattr(self, name) and asdict(getattr(self, name)) for name in ("air", "tube", "cut", "rig")}
        return stamped("tube", content)

    def __repr__(self) -> str:
        known = np.isfinite(self.reflection).sum()
        return f"TubeResult({self.method}, {known} of {len(self.frequency)} frequencies determined)"
