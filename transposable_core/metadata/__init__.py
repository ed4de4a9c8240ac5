"""The columns of the sample sheet and of the features' table, read as labels and annotation."""
