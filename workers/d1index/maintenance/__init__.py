"""Looking after a store: listing, checking, repairing, sweeping and checksumming it."""
