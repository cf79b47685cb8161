"""These are the sample datasets. Their contents are made up."""

from pathlib import Path

from d1index.extract.standards.schema_org import SCHEMA_ORG_FORMAT_ID
from d1index.local.demo.site import DemoObject
from d1index.model.formats import ORE_FORMAT_ID
from d1index.model.resource_map_xml import write_resource_map

_SAMPLES = Path(__file__).with_name("samples")
_EML = "https://eml.ecoinformatics.org/eml-2.2.0"


def _package(file_name: str, format_id: str, *, public: bool = True) -> list[DemoObject]:
    file = _SAMPLES / file_name
    pid = f"demo.{file.stem}"
    table, package = f"{pid}.csv", f"{pid}.package"
    return [
        DemoObject(pid, format_id, file.read_bytes(), public, file_name),
        DemoObject(table, "text/csv", file.with_suffix(".csv").read_bytes(), public, f"{file.stem}.csv"),
        DemoObject(package, ORE_FORMAT_ID, write_resource_map(package, [pid, table], [(pid, table)]), public),
    ]


def sample_objects() -> list[DemoObject]:
    """Return four packages, each of metadata, a table and a resource map. The falcons are private."""
    return [
        *_package("kelp.xml", _EML),
        *_package("permafrost.xml", _EML),
        *_package("glacier.jsonld", SCHEMA_ORG_FORMAT_ID),
        *_package("falcons.xml", _EML, public=False),
    ]
