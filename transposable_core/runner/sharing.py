"""Pickled experiments of format 2 name a class of this module, and cannot be opened without it."""


class Shared:
    """Held no results, and is dropped as the pickle opens."""
