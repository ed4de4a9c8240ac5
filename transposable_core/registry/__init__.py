"""Which methods there are: the pluggy hook that registers them, and look-up by kind and name."""

from transposable_core.registry.hooks import PROJECT, hookimpl
from transposable_core.registry.lookup import SESSION, Entry, get_method, methods, register, registry

__all__ = ["PROJECT", "SESSION", "Entry", "get_method", "hookimpl", "methods", "register", "registry"]
