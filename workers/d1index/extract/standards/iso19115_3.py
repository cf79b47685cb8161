"""This module has the rules for ISO 19115-3: those of ISO 19139, except where the model changed."""

from dataclasses import replace

from d1index.extract.rules import computed, either, every, first, unique
from d1index.extract.standards import iso19139
from d1index.extract.standards.iso19139 import (
    CONNECT_POINT,
    DISTRIBUTOR,
    ISO_19139,
    LEGAL,
    ONLINE,
    RESTRICTION,
    SERVICE,
    TRANSFER,
)

_LICENCE = f"{LEGAL}/reference/CI_Citation"

ISO_19115_3 = replace(
    ISO_19139,
    name="ISO 19115-3",
    format_ids=tuple(f"http://standards.iso.org/iso/19115/-3/mdb/{version}" for version in ("2.0", "1.0")),
    root=r"\{.*/19115/-[13]/\w+/.*\}(M[DI]_Metadata|DS_\w+)",
    fields={
        **ISO_19139.fields,
        "contactOrganization": first("//CI_Organisation/name"),
        "licenseName": computed(iso19139.licence_names, RESTRICTION, f"{_LICENCE}/title"),
        "licenseUrl": either(
            unique(f"{_LICENCE}/onlineResource/CI_OnlineResource/linkage"), ISO_19139.fields["licenseUrl"]
        ),
        "serviceType": computed(iso19139.service_types, f"{SERVICE}/serviceType", f"{ONLINE}/protocol"),
        "serviceEndpoint": every(f"{CONNECT_POINT}/linkage", f"{ONLINE}/linkage | {TRANSFER}/linkage"),
        "serviceOutput": every(
            f"{SERVICE}/resourceFormat/@href",
            f"{DISTRIBUTOR}/distributorFormat/MD_Format/formatSpecificationCitation/CI_Citation/edition",
        ),
    },
)
