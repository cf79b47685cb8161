"""The links between documents: those of series, those to take back, and those to missing members."""
