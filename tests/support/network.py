"""A loopback relay that stands for a network, and can be cut, stalled or slowed."""

import asyncio
import contextlib
import time


class Relay:
    def __init__(self, target_port):
        self.delay_s = 0.0
        """Added on the way to the target."""
        self.bytes_forward = 0
        self._target_port = target_port
        self._is_cut = False
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._connections = set()

    def cut(self):
        """Close every connection, and each new one."""
        self._is_cut = True
        for task in self._connections:
            task.cancel()

    def stall(self):
        """Hold all bytes but keep the connections, as a pulled cable does."""
        self._flowing.clear()

    def restore(self):
        self._is_cut, self.delay_s = False, 0.0
        self._flowing.set()

    async def _serve(self, reader, writer):
        task = asyncio.current_task()
        self._connections.add(task)
        try:
            if not self._is_cut:
                await self._join(reader, writer)
        except* (OSError, asyncio.CancelledError):
            pass
        finally:
            self._connections.discard(task)
            writer.close()

    async def _join(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
        with contextlib.closing(far_writer):
            async with asyncio.TaskGroup() as group:
                for source, sink in ((reader, far_writer), (far_reader, writer)):
                    queue = asyncio.Queue()
                    group.create_task(self._take(source, queue, forward=source is reader))
                    group.create_task(self._give(queue, sink))

    async def _take(self, reader, queue, forward):
        while data := await reader.read(65536):
            self.bytes_forward += forward * len(data)
            queue.put_nowait((time.monotonic() + forward * self.delay_s, data))
        queue.put_nowait((0, b""))

    async def _give(self, queue, writer):
        while True:
            due_s, data = await queue.get()
            await asyncio.sleep(due_s - time.monotonic())
            await self._flowing.wait()
            if not data:
                raise ConnectionResetError
            writer.write(data)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._connections)
