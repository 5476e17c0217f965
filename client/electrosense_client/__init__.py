"""Clients of the electrosense service, and readers of recordings.

The names in `__all__` are the public interface; the modules beneath are free to change.
"""

from electrosense_client.blocking import Robot
from electrosense_client.files.recordings import read_recording
from electrosense_client.rest import Client, ServiceError
from electrosense_client.robot import AsyncRobot

__all__ = ["AsyncRobot", "Client", "Robot", "ServiceError", "read_recording"]
