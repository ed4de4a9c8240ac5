"""How analyses lie in an AnnData. The specification is docs/storage.md."""
