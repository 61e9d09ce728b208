"""Material data from files, and from the database."""
