"""A design as code or data for other tools."""
