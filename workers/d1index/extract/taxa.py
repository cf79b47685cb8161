"""This module reads taxonomic trees, which EML and FGDC nest in the same way under different names."""

import re

from d1index.extract.paths import Element, local_name, value_of
from d1index.extract.reading import Reading
from d1index.extract.rules import Rule
from d1index.model.fields import Fields

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species")
TAXON_FIELDS = (*RANKS, "scientificName")

_FIELD_OF_RANK = {rank: rank for rank in RANKS} | {"division": "phylum"}
_BETWEEN_GENUS_AND_SPECIES = ("subgenus", "section", "subsection", "series")
_SPECIES_AND_BELOW = ("species", "subspecies", "variety", "form", "forma")
# A genus is repeated for each of its species, so a huge one would multiply the size of the document.
_MAX_GENUS_LENGTH = 200
_BINOMIAL = re.compile(r"[A-Z][a-z]+\s+[a-z]{2}")


def _scientific_name(genus: str, below: str) -> str:
    words = below.split(maxsplit=1)
    if len(words) == 2 and genus and words[0] == genus[:1] + ".":
        return f"{genus} {words[1]}"
    if len(words) == 2 and (words[0].capitalize() == genus or _BINOMIAL.match(below)):
        return below
    return below if len(genus) > _MAX_GENUS_LENGTH else f"{genus} {below}".strip()


def taxa(node: str, rank_name: str, rank_value: str, *, distinct: bool) -> Rule:
    """Return the rule for nested `node` elements, each with a `rank_name` and a `rank_value` child."""
    known_tags = (rank_name, rank_value, node)

    def parts_of(taxon: Element) -> tuple[str, list[str], list[Element]]:
        """Return the taxon's rank, its names, and the taxa below it. `Paths` would take twice as long."""
        rank, names, children = "", [], []
        for child in taxon[:]:
            tag = child.tag if child.tag in known_tags else local_name(child)
            if tag == node:
                children.append(child)
            elif tag == rank_name:
                rank = rank or value_of(child).lower()
            elif tag == rank_value and (name := value_of(child)):
                names.append(name)
        return rank, names, children

    def read(_: Reading, elements: list[Element]) -> Fields:
        fields: dict[str, list[str]] = {name: [] for name in TAXON_FIELDS}
        scientific_names = fields["scientificName"]
        # Taxa come in document order, so each is told its genus before it is reached.
        genus_of: dict[Element, str] = {}
        below_a_species: set[Element] = set()
        # Some editors list a lineage side by side, not nested. This has the latest genus in each such list.
        genus_beside: dict[Element | None, str] = {}
        for taxon in elements:
            rank, names, children = parts_of(taxon)
            if rank in _FIELD_OF_RANK:
                fields[_FIELD_OF_RANK[rank]] += names
            name = " ".join(names)
            if rank == "genus" and children:
                genus_of.update(dict.fromkeys(children, name))
            elif rank == "genus":
                genus_beside[taxon.getparent()] = name
                scientific_names.append(name)
            elif taxon in below_a_species:
                below_a_species.update(children)
            elif taxon in genus_of and rank in _BETWEEN_GENUS_AND_SPECIES and children:
                genus_of.update(dict.fromkeys(children, genus_of[taxon]))
            elif taxon in genus_of:
                scientific_names.append(_scientific_name(genus_of[taxon], name))
                below_a_species.update(children)
            elif name and rank in _SPECIES_AND_BELOW:
                genus = (
                    genus_beside.get(taxon.getparent(), "") if name[0].islower() or "." in name[:2] else ""
                )
                scientific_names.append(_scientific_name(genus, name))
                below_a_species.update(children)
            elif not (rank or children):
                scientific_names.append(name)
        fields["scientificName"] = list(filter(None, scientific_names))
        return {
            name: list(dict.fromkeys(found)) if distinct and name in RANKS else found
            for name, found in fields.items()
            if found
        }

    about = (
        f"{'Distinct' if distinct else 'All'} `{rank_value}` whose `{rank_name}` is the field's name, in any "
        "case; Division counts as phylum. `scientificName` has each species with its genus, a genus that has "
        "nothing below it, and a name that has no rank."
    )
    return Rule((f"//{node}",), read, about)
