"""Clients of the electrosense service, readers of recordings, and a simulator.

The names in `__all__` are the public interface; the modules beneath are free to change.
"""

from typing import TYPE_CHECKING

from electrosense.lazy import on_first_use

if TYPE_CHECKING:
    from electrosense_client.address import ServiceError
    from electrosense_client.blocking import Robot
    from electrosense_client.files.recordings import read_recording
    from electrosense_client.rest import Client
    from electrosense_client.robot import AsyncRobot
    from electrosense_client.simulator.water import Simulator
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        ServiceError="address",
        Robot="blocking",
        read_recording="files.recordings",
        Client="rest",
        AsyncRobot="robot",
        Simulator="simulator.water",
    )

__all__ = ["AsyncRobot", "Client", "Robot", "ServiceError", "Simulator", "read_recording"]
