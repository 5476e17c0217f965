import pytest

from electrosense.wording import place


@pytest.mark.parametrize(
    ("position", "size", "expected"),
    [
        ((0.123456789, -0.0001), 0.12, "(0.12, 0.00)"),
        ((512345.678901, 6712345.004, -3), 0.05, "(512345.679, 6712345.004, -3.000)"),
        ((123.4, 5), 120, "(123, 5)"),
    ],
)
def test_a_place_is_as_fine_as_its_size_needs_wherever_it_is(position, size, expected):
    assert place(position, size, figures=2) == expected
