"""Shape recognition for robots that sense like weakly electric fish.

The names in `__all__` are the public interface; the modules beneath are free to change.
"""

from electrosense.errors import ElectrosenseError, InputError
from electrosense.recognition.dictionary import Dictionary
from electrosense.scan.library import Scan
from electrosense.schema.frame import Frame
from electrosense.schema.reports import Status, Verdict
from electrosense.schema.requests import ScanRequest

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
