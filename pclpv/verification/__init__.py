"""What can be shown of a controller, from its stored numbers and the plant alone. No solver is used here."""
