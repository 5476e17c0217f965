"""ROS 1 and ROS 2 bags, from their files up to frames."""

from electrosense_client.files.bags.bag import Bag
from electrosense_client.files.bags.names import is_bag

__all__ = ["Bag", "is_bag"]
