"""Keeps a node supplied in real time, with samples dated long ago."""

import asyncio
import itertools

from tests.service import rig


def keep_sending(stack, node, signal=rig.STEADY, from_s=0, **fields):
    """Returns the task, which ends with the stack."""

    async def send():
        for first in itertools.count(50 * from_s, 5):
            await node.send(rig.datagrams(signal, 0.1, first=first, **fields))
            await asyncio.sleep(0.1)

    task = asyncio.create_task(send())
    stack.callback(task.cancel)
    return task
