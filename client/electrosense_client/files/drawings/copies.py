"""How far SVG's <use> and DXF's blocks may multiply what a file spells out."""

from electrosense_client.files import limits

COPIES = "elements with their copies, counting a long path as several"


def most_with_copies(spelled_out: int) -> int:
    return limits.COPIED_ELEMENTS + limits.COPIES_PER_ELEMENT * spelled_out
