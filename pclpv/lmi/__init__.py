"""Linear matrix inequalities: how they are written, how they are imposed, and who solves them."""
