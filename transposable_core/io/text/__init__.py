"""From the bytes of a file to the rows and fields of a table."""
