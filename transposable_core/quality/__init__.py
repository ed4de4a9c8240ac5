"""Check the samples: empty, failed, outlying, duplicated or mislabelled. It works on arrays, and drops nothing."""
