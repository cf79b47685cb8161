"""This module computes several digests of the same bytes, in one pass and on all cores."""

import hashlib
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

BLOCK = 1 << 20

# How far a fast digest may run ahead of a slow one. This bounds the memory.
_BLOCKS_AHEAD = 16


class Digests:
    """This computes several digests of one stream of bytes.

    Feed it with `update`, then call `finish`. Small inputs start no thread.
    """

    def __init__(self, algorithms: Iterable[str]) -> None:
        self.size = 0
        self._hashes = {name: hashlib.new(name, usedforsecurity=False) for name in algorithms}
        self._waiting: list[bytes] = []
        self._waiting_size = 0
        self._threads: list[ThreadPoolExecutor] = []
        self._running: deque[list[Future[None]]] = deque()

    def update(self, chunk: bytes) -> None:
        self.size += len(chunk)
        self._waiting.append(chunk)
        self._waiting_size += len(chunk)
        if self._waiting_size >= BLOCK:
            self._hand_over(self._take_waiting())

    def finish(self) -> dict[str, str]:
        """Return each algorithm's digest, in hex."""
        self._wait_until(0)
        self.close()
        rest = self._take_waiting()
        for state in self._hashes.values():
            state.update(rest)
        return {name: state.hexdigest() for name, state in self._hashes.items()}

    def close(self) -> None:
        while self._threads:
            self._threads.pop().shutdown(cancel_futures=True)

    def _take_waiting(self) -> bytes:
        block = b"".join(self._waiting)
        self._waiting, self._waiting_size = [], 0
        return block

    def _hand_over(self, block: bytes) -> None:
        # One thread for each digest keeps its blocks in order. hashlib lets go of the GIL.
        self._threads = self._threads or [ThreadPoolExecutor(1) for _ in self._hashes]
        self._wait_until(_BLOCKS_AHEAD * BLOCK // len(block))
        pairs = zip(self._threads, self._hashes.values(), strict=True)
        self._running.append([thread.submit(state.update, block) for thread, state in pairs])

    def _wait_until(self, blocks_left: int) -> None:
        while len(self._running) > blocks_left:
            for future in self._running.popleft():
                future.result()


def digest_chunks(chunks: Iterable[bytes], algorithms: Iterable[str]) -> tuple[int, dict[str, str]]:
    """Return the size of the bytes and their digests."""
    digests = Digests(algorithms)
    try:
        for chunk in chunks:
            digests.update(chunk)
        return digests.size, digests.finish()
    finally:
        digests.close()
