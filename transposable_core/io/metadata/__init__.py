"""Read sample sheets and annotation, and join them to the data by ID."""
