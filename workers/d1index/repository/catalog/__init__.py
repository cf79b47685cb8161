"""The catalogue is an SQLite index of a store's objects and its log, from which listings are paged.

No database file is ever shared between hosts. Each host has its own copy, made from a snapshot in the store
and brought up to date from the event log before each query. See docs/explanation/catalog.md.

- `lifecycle` keeps this host's copy open and current. Start there.
- `database` has the tables and writes to them, `queries` reads them, and `entries` has what a row holds.
- `building` fills a new database from a scan, and `copies` moves it between the store and this host.
- `listing` confirms each page against the store, and `solr_listing` pages a store that is not ours.
"""
