import re
import warnings
from contextlib import contextmanager
from pathlib import Path

from electrosense_client.files.text import FileWarning

SAMPLES = Path(__file__).parents[1] / "data" / "files"


@contextmanager
def warned(*patterns):
    """Each pattern matches a warning, and each warning a pattern."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        yield
    said = [str(each.message) for each in caught if each.category is FileWarning]
    assert [text for text in said if not any(re.search(p, text) for p in patterns)] == []
    assert [p for p in patterns if not any(re.search(p, text) for text in said)] == [], said
