"""What an export wrote."""

from anisopore_core import Section, understood

from .._results.export import Exported


def sections(result: Exported, most: int) -> list[Section]:
    """The files."""
    return [understood(result), Section("Wrote", [], [[str(path)] for path in result.files])]
