"""What the judge proves of a held loop between its samples."""
