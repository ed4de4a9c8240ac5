"""Methods that divide each feature's variance among the terms of a design."""
