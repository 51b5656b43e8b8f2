"""Options that several commands share."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

Flag = Callable[[Any], Any]


def split(ctx: click.Context, option: click.Parameter, value: str | None) -> list[str] | None:
    """A comma-separated option as a list."""
    return None if value is None else [part.strip() for part in value.split(",")]


def _or_none(ctx: click.Context, option: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return list(values) or None


def assignments(entries: Iterable[str], example: str) -> dict[str, str]:
    """Entries of the form NAME=VALUE, none of which may replace another."""
    table = {}
    for name, equals, value in (entry.partition("=") for entry in entries):
        if not equals:
            raise click.BadParameter(f"write NAME=VALUE, as in {example}")
        if name.strip() in table:
            raise click.BadParameter(f"{name.strip()} is given twice")
        table[name.strip()] = value
    return table


def _fraction(ctx: click.Context, option: click.Parameter, value: str | None) -> float | None:
    try:
        return None if value is None else float(value.rstrip("% ")) / (100 if "%" in value else 1)
    except ValueError:
        raise click.BadParameter(f"'{value}' is not a number such as 0.005 or 0.5%") from None


def _pairs(ctx: click.Context, option: click.Parameter, values: tuple[str, ...]) -> list[list[float]] | None:
    try:
        pairs = [[float(part) for part in value.split(",")] for value in values]
        if any(len(pair) > 2 for pair in pairs):
            raise ValueError
    except ValueError:
        raise click.BadParameter("write the incidence and the azimuth in degrees, as in 60,180") from None
    return [[*pair, 0.0][:2] for pair in pairs] or None


JSON = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
CACHE = click.option("--cache/--no-cache", default=True, help="--no-cache recomputes everything.")
PLOT = click.option("--plot", metavar="FILE.png", help="Draw a figure (.png, .pdf or .svg).")
REPORT = click.option("--report", metavar="FILE.html", help="Write a self-contained report.")
SOLVER = click.option(
    "--solver",
    type=click.Choice(["auto", "mesh", "grid"]),
    help="Of the cell.  [default: the mesh, where one can be made]",
)
TOLERANCE = click.option(
    "--tolerance",
    metavar="FRACTION",
    callback=_fraction,
    help="Relative error allowed in the cell's parameters.  [default: 0.005]",
)


def _several(flag: str, metavar: str, text: str, *names: str) -> Flag:
    """An option whose values are separated by commas."""
    return click.option(flag, *names, metavar=metavar, callback=split, help=text)


def _repeated(flag: str, metavar: str, text: str, *names: str) -> Flag:
    return click.option(flag, *names, metavar=metavar, multiple=True, callback=_or_none, help=text)


_LAYOUT = (
    click.option("--convention", metavar="TEXT", help="'exp(-iwt)' or 'exp(+iwt)', where the file does not say."),
    _several("--columns", "NAME,...", "The columns of a file without a header; - skips one."),
    _repeated("--band", "LOW,HIGH", "Keep only this range, as in 500Hz,4kHz; may be repeated."),
    _repeated("--sheet", "NAME", "Of a workbook: once, or once for each file."),
    _repeated(
        "--variable",
        "[MEANING=]NAME",
        "Of a MATLAB or NumPy file: a struct, a matrix, or one such as f=fcut; may be repeated.",
        "variables",
    ),
    click.option("--frequencies", metavar="FIRST,LAST", help="Of an array that has none: an even grid, or a file."),
)
_FILES = (
    *_LAYOUT,
    click.option("--noise", type=float, help="Standard deviation of each real and imaginary part of the data."),
    click.option("--temperature", metavar="T", help="Of the air, such as 23degC or 296K."),
    click.option("--pressure", metavar="P", help="Of the air, such as 1005hPa."),
    click.option(
        "--air",
        "constants",
        metavar="NAME=VALUE",
        multiple=True,
        help="A constant of the air, as in a case's [air] table.",
    ),
)
_INCIDENCE = click.option(
    "--incidence",
    "incidences_deg",
    metavar="INC,AZ",
    multiple=True,
    callback=_pairs,
    help="In degrees, once for each file.",
)
_SAMPLES = (
    click.argument("data", nargs=-1, required=True),
    _several("--thickness", "L[,L...]", "Such as 30mm; one for all files, or one for each."),
    _INCIDENCE,
    _repeated("--cut", "X,Y,Z", "The tube's axis in the block, once for each file.", "cuts"),
    _several("--diameter", "L[,L...]", "Of the round tube that the cuts were measured in."),
    _several("--side", "L[,L...]", "Of a square one."),
    _several("--axes", "ROLL,PITCH,YAW", "The block's principal axes, if they are known."),
    _several("--transverse-axis", "X,Y,Z", "The block is isotropic about this direction."),
    click.option(
        "--front-distance", metavar="L", default="0", help="From the plane that R is referred to, to the front face."
    ),
    click.option(
        "--back-distance", metavar="L", default="0", help="From the back face to the plane that T is referred to."
    ),
    click.option(
        "--t-reference", type=click.Choice(["back", "front"]), default="back", help="front if air would have T = 1."
    ),
    click.option("--renormalise", metavar="OHMS", help="The air's impedance in a Touchstone file's ohms, or 'air'."),
    _several("--thickness-std", "L[,L...]", "Standard uncertainty of the thickness."),
    _several("--distance-std", "L[,L]", "That of the front and back distances, or of the air gap."),
    click.option("--temperature-std", metavar="T", help="That of the temperature, such as 1K."),
)
_RIG = (
    click.argument("data", nargs=-1),
    _repeated("--microphones", "X,X[,X,X]", "From the front face, negative towards the source; or once for each file."),
    click.option("--thickness", metavar="L", help="Of the sample, such as 30mm."),
    click.option("--diameter", metavar="L", help="Of a round tube, for its losses and its cross modes."),
    click.option("--side", metavar="L", help="Of a square one."),
    click.option("--cut", metavar="X,Y,Z", help="The tube's axis in the block that the sample was cut from."),
    click.option("--air-gap", metavar="L", help="Between the sample and the rigid wall."),
    click.option(
        "--symmetric", is_flag=True, help="The sample is the same from both sides, so the loads may be alike."
    ),
    click.option("--switched", metavar="[I,J=]FILE", multiple=True, help="With microphone 1 and the next exchanged."),
    click.option("--calibration", metavar="FILE", help="The same before any exchange.  [default: the first file]"),
    click.option("--empty", metavar="FILE", help="The empty tube: checks the rig, and corrects the positions."),
    _several("--channels", "N,N,...", "Those of the microphones, from the source on.  [default: all, in order]"),
    click.option("--reference", type=click.IntRange(min=1), metavar="N", help="The channel of the source's signal."),
    click.option("--signal", type=click.Choice(["steady", "impulse"]), help="Of a recording.  [default: found]"),
    click.option("--resolution", metavar="F", help="Of the spectra of a steady sound.  [default: about 6Hz]"),
    click.option("--averages", type=click.IntRange(min=2), metavar="N", help="Behind the coherence of a spectrum."),
)


def _with_air(command: Callable[..., None], flags: Sequence[Flag]) -> Callable[..., None]:
    """The command gets the options of the air as one `air`."""

    @functools.wraps(command)
    def with_air(temperature: str | None, pressure: str | None, constants: tuple[str, ...], **options: Any) -> None:
        state = {"temperature": temperature, "pressure": pressure}
        entries = [*(f"{name}={value}" for name, value in state.items() if value is not None), *constants]
        if given := assignments(entries, "density=1.19"):
            from .._case.load import air_from

            options["air"] = air_from(given, {})
        command(**options)

    decorated: Callable[..., None] = with_air
    for option in reversed((*flags, *_FILES)):
        decorated = option(decorated)
    return decorated


def data_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that describe files of R and T."""
    return _with_air(command, _SAMPLES)


def rig_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that describe a tube and its files."""
    return _with_air(command, _RIG)


def overlay_options(command: Callable[..., None]) -> Callable[..., None]:
    """The files that are laid on a prediction, and how to read them."""
    measured = _repeated("--measured", "FILE", "Data to draw on the prediction; may be repeated.")
    for option in reversed((measured, _INCIDENCE, *_LAYOUT)):
        command = option(command)
    return command
