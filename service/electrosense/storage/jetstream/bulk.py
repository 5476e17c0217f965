"""Reading many messages of one subject at once."""

import asyncio
import json

from nats.aio.msg import Msg

from electrosense.storage.jetstream.link import TIMEOUT, Link

BYTES, RECORDS = 2**21, 8192


async def pull(link: Link, stream: str, subject: str, after: int) -> list[tuple[int, bytes]]:
    """The next ones, with no gap. Any node may serve them, so they need not reach the end."""
    page: list[tuple[int, bytes]] = []
    ended = asyncio.Event()

    async def take(message: Msg) -> None:
        # A status has no reply subject. Others end in: sequence, count, time, how many are left.
        numbers = message.reply.split(".")[-4:]
        if len(numbers) < 4 or int(numbers[1]) != len(page) + 1 or int(numbers[0]) <= after:
            ended.set()
        elif not ended.is_set():
            page.append((int(numbers[0]), message.data))
            if numbers[3] == "0" or len(page) == RECORDS:
                ended.set()

    name, inbox = link.client.new_inbox().rpartition(".")[2], link.client.new_inbox()
    config = {
        "name": name,
        "filter_subject": subject,
        "deliver_policy": "by_start_sequence",
        "opt_start_seq": after + 1,
        "ack_policy": "none",
        "mem_storage": True,
        "num_replicas": 1,
        "inactive_threshold": int(1e9 * TIMEOUT),  # and then it deletes itself
    }
    await link.ask(f"CONSUMER.CREATE.{stream}.{name}.{subject}", stream_name=stream, config=config)
    subscription = await link.client.subscribe(inbox, cb=take)
    try:
        wanted = json.dumps({"batch": RECORDS, "max_bytes": BYTES, "no_wait": True}).encode()
        await link.client.publish(f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{name}", wanted, inbox)
        await asyncio.wait_for(ended.wait(), TIMEOUT)
    finally:
        if link.client.is_connected:
            await subscription.unsubscribe()
    return page
