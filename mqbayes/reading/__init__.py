"""Users' files, as clean tables."""
