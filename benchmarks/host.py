"""A virtual machine's host may give its cores to others, which lengthens every wait."""

import psutil


class StealTime:
    """The time that the host has taken from this machine since the object was made."""

    def __init__(self) -> None:
        self._before = psutil.cpu_times()._asdict()

    def share(self) -> float:
        """As a fraction of the time in which the cores had work."""
        now = psutil.cpu_times()._asdict()
        spent = {name: now[name] - before for name, before in self._before.items()}
        return float(spent.get("steal", 0) / (sum(spent.values()) - spent["idle"]))
