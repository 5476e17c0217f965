"""Shape recognition for robots that sense like weakly electric fish.

The names in `__all__` are the public interface; the modules beneath are free to change.
"""

from typing import TYPE_CHECKING

from electrosense.errors import ElectrosenseError, InputError
from electrosense.lazy import on_first_use

if TYPE_CHECKING:
    from electrosense.recognition.dictionary import Dictionary
    from electrosense.scan.library import Scan
    from electrosense.schema.frame import Frame
    from electrosense.schema.reports import Status, Verdict
    from electrosense.schema.requests import ScanRequest
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        Dictionary="recognition.dictionary",
        Scan="scan.library",
        Frame="schema.frame",
        Status="schema.reports",
        Verdict="schema.reports",
        ScanRequest="schema.requests",
    )

__all__ = [
    "Dictionary",
    "ElectrosenseError",
    "Frame",
    "InputError",
    "Scan",
    "ScanRequest",
    "Status",
    "Verdict",
]
