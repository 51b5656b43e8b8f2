import numpy as np
import pytest

from anisopore_core import Section, number, with_error


@pytest.mark.parametrize(
    "value, error, text",
    [
        (127.46 - 12.27j, 1.7, "127.5 - 12.3i ± 1.7"),
        (4276.3, 10.2, "4276 ± 10"),
        (561234, 97123, "561000 ± 97000"),
        (0.99996, 0.0996, "1.00 ± 0.10"),
        (-0.0004 - 0.0004j, 0.12, "0.00 + 0.00i ± 0.12"),
        (1.18583, 0.00044, "1.1858 ± 0.0005"),
        (200.0, 1e-12, "200.00 ± 0.01"),
        (4.301e-9, 1.04e-11, "(4.301 ± 0.010)e-9"),
        (0.0, 0.031, "0.000 ± 0.031"),
        (0.9, 0.0, "0.9"),
        (np.nan, 0.1, "n.d."),
        (3.0, np.inf, "n.d."),
        (np.inf, 0.0, "∞"),
    ],
)
def test_a_value_ends_where_its_error_does(value, error, text):
    assert with_error(value, error) == text


def test_large_numbers_have_no_exponent():
    assert number([10000.0, 127512.0], 4) == "10000, 127500"


def test_text_stays_text_in_a_table():
    page = Section("<i>", ["<b>"], [["<script>"]], "<u>", detail=True).html()
    assert not any(tag in page for tag in ("<i>", "<b>", "<script>", "<u>")) and page.startswith("<details>")
