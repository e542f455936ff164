"""From YAML, tables and Python data to a Spec. Only this package imports PyYAML and SymPy."""
