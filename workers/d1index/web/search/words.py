"""This module turns whatever a person types into a Solr query in which their text is only text.

Every word must match. "Quoted words" are a phrase, -word excludes, word* matches any ending, and OR
joins its two neighbours. Nothing else is syntax, so no text is an error.
"""

import re
import unicodedata
from dataclasses import dataclass

from d1index.repository.solr_access import quoted

MAX_CHARACTERS = 600
MAX_TERMS = 40

# Where a word is looked for, and how much a match there counts. `text` has nearly all of a record, stemmed.
_WEIGHTS = {"title": 8, "keywordsText": 4, "originText": 4, "abstract": 2, "text": 1}
_IDENTIFIER_FIELDS = ("id", "seriesId")
_TOKEN = re.compile(r'(-?)(?:"([^"]*)"|(\S+))')
_CURLY_QUOTES = str.maketrans("“”„«»", '"""""')
_DOI = re.compile(r"(?:https?://(?:dx\.)?doi\.org/|doi:)?(10\.\d{4,}/\S+)", re.IGNORECASE)
_PREFIX = re.compile(r"(\w{2,})\*+")
# Solr leaves these out of `text`, so asking for one would find only titles and abstracts that have it.
_STOP_WORDS = frozenset(
    re.findall(
        r"\w+",
        "a an and are as at be but by for if in into is it no not of on or such that the their then there "
        "these they this to was will with",
    )
)


@dataclass(frozen=True)
class Words:
    """What was typed. Each group in `wanted` must match, through any one of its terms.

    Example:
        `Words.read('kelp "sea otter" -urchin').query()`
    """

    wanted: list[list[str]]
    unwanted: list[str]

    @classmethod
    def read(cls, typed: str) -> "Words":
        """Read the first `MAX_TERMS` words and phrases. Punctuation that stands alone is passed over."""
        text = unicodedata.normalize("NFC", typed[:MAX_CHARACTERS]).translate(_CURLY_QUOTES)
        text = "".join(character if character.isprintable() else " " for character in text)
        wanted: list[list[str]] = []
        unwanted: list[str] = []
        follows_or = False
        for minus, phrase, word in _TOKEN.findall(text)[:MAX_TERMS]:
            term = phrase or word
            if word == "OR" and wanted:
                follows_or = True
                continue
            if not any(map(str.isalnum, term)):
                continue
            # A minus before a digit is the sign of a number, such as a longitude.
            if minus and not term[0].isdigit():
                unwanted.append(term)
            elif follows_or:
                wanted[-1].append(term)
            else:
                wanted.append([term])
            follows_or = False
        telling = [group for group in wanted if not all(term.lower() in _STOP_WORDS for term in group)]
        return cls(telling or wanted, unwanted)

    def query(self, *, any_will_do: bool = False) -> str:
        """Return the query for Solr's standard parser, whose default operator must be OR."""
        groups = [f"({' '.join(map(_anywhere, group))})" for group in self.wanted]
        required = f"+({' '.join(groups)})" if any_will_do else " ".join(f"+{group}" for group in groups)
        return " ".join([required if groups else "*:*", *(f"-({_anywhere(term)})" for term in self.unwanted)])


def _anywhere(term: str) -> str:
    if prefix := _PREFIX.fullmatch(term):
        return " ".join(f"{name}:{prefix[1].lower()}*^{weight}" for name, weight in _WEIGHTS.items())
    clauses = [f"{name}:{quoted(term)}^{weight}" for name, weight in _WEIGHTS.items()]
    # A DOI is typed in several forms, and in either case.
    doi = _DOI.fullmatch(term)
    identifiers = dict.fromkeys([term, *([f"doi:{doi[1]}", f"doi:{doi[1].upper()}"] if doi else [])])
    clauses += [f"{name}:{quoted(each)}^20" for name in _IDENTIFIER_FIELDS for each in identifiers]
    return " ".join(clauses)
