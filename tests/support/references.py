"""Writes every generated page of the manual: `python -m tests.support.references`."""

from tests.support import (
    api_reference,
    command_reference,
    field_reference,
    log_event_reference,
    manual_index,
    settings_reference,
)

# The index comes last, since it reads the titles of the others.
GENERATORS = (
    api_reference,
    command_reference,
    field_reference,
    log_event_reference,
    settings_reference,
    manual_index,
)

if __name__ == "__main__":
    for generator in GENERATORS:
        generator.PAGE.write_text(generator.render(), "utf-8")
