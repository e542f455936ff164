"""What people read: words, tables, plots and the report. Nothing here prints."""
