"""What users read of a stored analysis: the summary, the tables, the layers and the repr."""
