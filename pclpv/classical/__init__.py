"""The figures of classical control, for many frozen loops at once: crossings, margins and step responses."""
