"""Work on the whole store at once, divided among processes: reindex and audit."""
