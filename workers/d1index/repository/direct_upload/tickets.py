"""A ticket is the permission to upload one file straight to a bucket."""

import re
from dataclasses import dataclass

from d1index.model.errors import D1IndexError
from hashstore.interface.files import OWN

WAITING = OWN + "direct/"
TICKET_NAME = re.compile(r"[0-9a-f]{11}-[0-9a-f]{12}")


class UploadRefused(D1IndexError):
    """A refusal that the uploader can put right, with a message that is written for them."""


@dataclass(frozen=True, slots=True)
class Ticket:
    """One subject's permission to upload one file for one package.

    `expires` is when its last URL does. A file that goes in parts has an `upload_id`.
    """

    name: str
    owner: str
    package: str
    size: int
    part_size: int
    expires: float
    upload_id: str | None = None

    @property
    def key(self) -> str:
        return WAITING + self.name

    @property
    def part_sizes(self) -> dict[int, int]:
        starts = enumerate(range(0, self.size or 1, self.part_size), 1)
        return {number: min(self.part_size, self.size - start) for number, start in starts}
