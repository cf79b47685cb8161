"""The workload's EML records: real ones from the public corpus, or made-up ones where that is absent."""

import json
import os
import random
from itertools import accumulate
from pathlib import Path
from xml.etree import ElementTree

SHARED = Path(os.environ.get("D1INDEX_TEST_SHARED") or Path(__file__).resolve().parents[3] / "shared")
CORPUS = SHARED / "corpus"
EML = "https://eml.ecoinformatics.org/eml-2.2.0"


def eml_records():
    """Return what the records are, and each as (format id, bytes)."""
    if (CORPUS / "manifest.jsonl").is_file():
        return "real", list(_from_the_corpus())
    writer = _RecordWriter()
    return "made-up", [(EML, writer.record(number).encode()) for number in range(90)]


def _from_the_corpus():
    """Yield the well-formed UTF-8 records that have no DTD."""
    for line in (CORPUS / "manifest.jsonl").read_text().splitlines():
        entry = json.loads(line)
        if entry["family"] != "eml" or "content_format_id" in entry:
            continue
        content = (CORPUS / entry["path"]).read_bytes()
        try:
            ElementTree.fromstring(content)
            if "<!DOCTYPE" not in content.decode():
                yield entry["format_id"], content
        except (ElementTree.ParseError, UnicodeDecodeError):
            continue


class _RecordWriter:
    """Writes records of varied length, in made-up words whose frequencies fall off as real words' do."""

    def __init__(self):
        self._random = random.Random(1)
        syllables = [consonant + vowel for consonant in "bdfgklmnprstv" for vowel in "aeiou"]
        self._words = [
            "".join(self._random.choices(syllables, k=self._random.randint(1, 4))) for _ in range(8000)
        ]
        self._weights = list(accumulate(1 / rank for rank in range(1, len(self._words) + 1)))

    def record(self, number):
        west, south = self._random.randint(-170, 160), self._random.randint(-80, 70)
        year = self._random.randint(1990, 2020)
        keywords = self._several(5, lambda: f"<keyword>{self._text(2)}</keyword>")
        return (
            f'<eml:eml xmlns:eml="{EML}" packageId="record.{number}" system="example"><dataset>'
            f"<title>{self._text(10)}</title>{self._several(2, lambda: self._person('creator'))}"
            f"<pubDate>{year + 2}</pubDate><abstract><para>{self._text(120)}</para></abstract>"
            f"<keywordSet>{keywords}</keywordSet><coverage><geographicCoverage>"
            f"<geographicDescription>{self._text(12)}</geographicDescription><boundingCoordinates>"
            f"<westBoundingCoordinate>{west}</westBoundingCoordinate>"
            f"<eastBoundingCoordinate>{west + 2}</eastBoundingCoordinate>"
            f"<northBoundingCoordinate>{south + 1}</northBoundingCoordinate>"
            f"<southBoundingCoordinate>{south}</southBoundingCoordinate>"
            "</boundingCoordinates></geographicCoverage><temporalCoverage><rangeOfDates>"
            f"<beginDate><calendarDate>{year}-01-01</calendarDate></beginDate>"
            f"<endDate><calendarDate>{year + 1}-12-31</calendarDate></endDate>"
            f"</rangeOfDates></temporalCoverage></coverage>{self._person('contact')}<methods><methodStep>"
            f"<description><para>{self._text(200)}</para></description></methodStep></methods>"
            f"{self._several(2, self._table)}</dataset></eml:eml>\n"
        )

    def _text(self, words):
        return " ".join(self._random.choices(self._words, cum_weights=self._weights, k=words))

    def _several(self, median, write):
        count = max(1, round(median * self._random.lognormvariate(0, 0.8)))
        return "".join(write() for _ in range(count))

    def _person(self, role):
        name = f"<givenName>{self._text(1)}</givenName><surName>{self._text(1)}</surName>"
        organization = f"<organizationName>{self._text(3)}</organizationName>"
        return f"<{role}><individualName>{name}</individualName>{organization}</{role}>"

    def _table(self):
        columns = f"<attributeList>{self._several(12, self._column)}</attributeList>"
        return f"<dataTable><entityName>{self._text(1)}.csv</entityName>{columns}</dataTable>"

    def _column(self):
        domain = f"<textDomain><definition>{self._text(4)}</definition></textDomain>"
        return (
            f"<attribute><attributeName>{self._text(1)}</attributeName>"
            f"<attributeDefinition>{self._text(10)}</attributeDefinition><measurementScale><nominal>"
            f"<nonNumericDomain>{domain}</nonNumericDomain></nominal></measurementScale></attribute>"
        )
