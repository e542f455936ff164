"""The kinds of controller, as matrices that depend on the parameters."""
