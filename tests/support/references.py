"""Writes every generated page of the manual: `python -m tests.support.references`."""

from tests.support import field_reference, manual_index, settings_reference

# The index comes last, since it reads the titles of the others.
GENERATORS = (field_reference, settings_reference, manual_index)

if __name__ == "__main__":
    for generator in GENERATORS:
        generator.PAGE.write_text(generator.render(), "utf-8")
