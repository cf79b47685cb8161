"""This module follows references within a document, such as EML's `references` and ISO's `xlink:href`.

What a reference points to is copied into the element that holds it, so that no rule needs to know.
"""

from collections.abc import Iterable, Mapping
from copy import deepcopy

from lxml import etree

from d1index.extract.paths import BLANKS, Element
from d1index.extract.reading import Reading
from d1index.model.fields import excerpt

# References to things that hold references multiply, so a small document could fill the memory.
MAX_COPIED_BYTES = 32 * 2**20
MAX_CHAIN = 50


class References:
    """The references of one document. `links` gives the id that each referring element names,
    and `ids` selects the attributes that hold ids.

    With `copy_children` such an element gains the children of its target, as in EML. Otherwise it gains
    the target itself, as in ISO. A reference that leads nowhere, or in a circle, is reported.
    """

    def __init__(
        self, reading: Reading, links: Mapping[Element, str], ids: etree.XPath, *, copy_children: bool
    ) -> None:
        self._reading, self._copy_children = reading, copy_children
        self._unfollowed = dict(links)
        self._in_progress: list[Element] = []
        self._bytes_left = MAX_COPIED_BYTES
        self._by_id = {id_.strip(BLANKS): id_.getparent() for id_ in reversed(ids(reading.root))}

    def follow(self, holders: Iterable[tuple[Element, str]]) -> None:
        """Fill in each of these referring elements. With each comes the field that a fault would cost."""
        for holder, field in holders:
            if holder in self._unfollowed:
                self._fill(holder, field)

    def _fill(self, holder: Element, field: str) -> None:
        name = self._unfollowed.pop(holder)
        if fault := self._copy_into(holder, self._by_id.get(name), field):
            self._reading.report(f"the reference to {excerpt(name)} {fault}", field)

    def _copy_into(self, holder: Element, target: Element | None, field: str) -> str | None:
        """Return what is wrong, if the target cannot be copied."""
        if target is None:
            return "matches no id in the document"
        if target is holder or target in self._in_progress or target in holder.iterancestors():
            return "leads in a circle"
        if len(self._in_progress) >= MAX_CHAIN:
            return f"is more than {MAX_CHAIN} references away"
        if self._bytes_left >= 0:
            self._in_progress.append(holder)
            for inner in list(target.iter()):
                if inner in self._unfollowed:
                    self._fill(inner, field)
            self._in_progress.pop()
            self._bytes_left -= len(etree.tostring(target))
        if self._bytes_left < 0:
            return f"was not followed, as references repeat more than {MAX_COPIED_BYTES // 2**20} MiB"
        for original in target[:] if self._copy_children else [target]:
            copy = deepcopy(original)
            copy.tail = None
            holder.append(copy)
            self._reading.copies.append(copy)
        return None


def remove_copies(reading: Reading) -> None:
    """Restore the document as it was written, so that its full text says nothing twice."""
    while reading.copies:
        copy = reading.copies.pop()
        copy.getparent().remove(copy)
