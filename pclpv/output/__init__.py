"""What people read and deploy: words, tables, plots, the report and generated code. Nothing here prints."""
