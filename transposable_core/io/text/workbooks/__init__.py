"""From a workbook to the rows of the one table that is wanted."""
