"""N agents who make their own mean field."""
