"""This module reads the list that gives the many spellings of a service's protocol one name."""

import re
from pathlib import Path

from d1index.extract.paths import Paths, own_texts
from d1index.model.errors import SettingsError
from d1index.model.xml import UnreadableXml, parse_xml

SHIPPED_SERVICE_TYPES = Path(__file__).with_name("service_types.xml")

# An operator's pattern may take quadratic time, and no protocol has a name as long as this.
_MAX_MATCHED_LENGTH = 1000
_ENTRY = Paths("name", "//(matches|match)")
_FLAGS = re.compile(r"\(\?[ims]+\)")


def _compile(pattern: str) -> re.Pattern[str]:
    # Java takes flags anywhere in a pattern, Python only at its start.
    return re.compile("".join(_FLAGS.findall(pattern)) + _FLAGS.sub("", pattern))


class ServiceTypes:
    """The service types in a document such as the Coordinating Node's mnServiceTypes.xml.

    Raises `SettingsError`, which names the document as `origin`, if it is faulty or lists none.
    """

    def __init__(self, content: bytes, origin: str) -> None:
        self._patterns: list[tuple[re.Pattern[str], str]] = []
        try:
            for entry in parse_xml(content).iter("{*}serviceType"):
                names, patterns = map(own_texts, _ENTRY.find(entry))
                self._patterns += [(_compile(pattern), name) for name in names[:1] for pattern in patterns]
        except (UnreadableXml, re.error) as error:
            raise SettingsError(f"The service types in {origin} cannot be read: {error}") from None
        if not self._patterns:
            raise SettingsError(f"{origin} has no serviceType element with a name and a pattern in matches.")

    def name_of(self, protocol: str) -> str:
        """Return the name of the first entry that matches all of the text, or else the text."""
        if len(protocol) > _MAX_MATCHED_LENGTH:
            return protocol
        return next((name for pattern, name in self._patterns if pattern.fullmatch(protocol)), protocol)
