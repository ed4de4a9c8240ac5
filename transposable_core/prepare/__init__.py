"""Find out what scale the values are on, so that a transform can be chosen for them."""
