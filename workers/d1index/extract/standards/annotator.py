"""This module has the rules for Annotator JSON: tags that someone has put on another object."""

from typing import Any

from d1index.extract.closure import Closure
from d1index.extract.json_text import UnreadableJson, clean_text, parse_json
from d1index.extract.paths import BLANKS
from d1index.extract.reading import Reading
from d1index.extract.rules import computed
from d1index.extract.standard import Standard
from d1index.model.claims import Claims
from d1index.model.fields import cut_term, excerpt
from d1index.model.formats import ANNOTATOR_FORMAT_ID
from d1index.model.identifiers import pid_fault


def _parse(content: bytes, guesses: list[str]) -> dict[str, Any]:
    annotation = parse_json(content, guesses)
    if not isinstance(annotation, dict):
        raise UnreadableJson("an annotation must be a JSON object")
    return annotation


def _target(annotation: dict[str, Any]) -> str:
    pid = annotation.get("pid")
    if not isinstance(pid, str):
        raise ValueError('the annotation has no "pid" that names its target')
    if fault := pid_fault(pid.strip(BLANKS)):
        raise ValueError(f"{excerpt(clean_text(pid))} is not a pid: {fault}")
    return pid.strip(BLANKS)


def annotated_pid(reading: Reading) -> str | None:
    """The annotation's `pid`. That object gains `sem_annotated_by`, and unless `reject` is true, the
    `tags` in `sem_annotation`, each with what it [expands to](../how-to/ontologies.md).
    """
    try:
        return _target(reading.root)
    except ValueError as reason:
        reading.report(str(reason))
        return None


def annotation_claims(pid: str, content: bytes, closure: Closure) -> Claims:
    """Return what the annotation says about its target."""
    claims = Claims(pid)
    try:
        annotation = _parse(content, [])
        target = _target(annotation)
    except UnreadableJson as error:
        return Claims(pid, problems=[f"content: {error}"])
    except ValueError as reason:
        return Claims(pid, problems=[f"sem_annotates: {reason}"])
    claims.add(target, "sem_annotated_by", pid)
    if str(annotation.get("reject")).strip().lower() == "true":
        return claims.signed()
    given = annotation.get("tags") or []
    given = given if isinstance(given, list) else [given]
    tags = [clean_text(tag) for tag in given if isinstance(tag, str)]
    if len(tags) < len(given):
        claims.problems.append("sem_annotation: a tag that is not a string was left out")
    if any(cut_term(tag) != tag for tag in tags):
        claims.problems.append("sem_annotation: a tag was cut to Solr's limit on the length of a term")
    for iri in closure.expand(cut_term(tag) for tag in tags if tag):
        claims.add(target, "sem_annotation", iri)
    return claims.signed()


ANNOTATOR = Standard(
    name="Annotator JSON",
    format_ids=(ANNOTATOR_FORMAT_ID,),
    needs_title=False,
    parse=_parse,
    fields={"sem_annotates": computed(annotated_pid)},
)
