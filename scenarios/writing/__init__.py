"""From tables to a folder or a workbook."""
