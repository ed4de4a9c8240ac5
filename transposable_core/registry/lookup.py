"""Find plugins through entry points, and look methods up by kind and name."""

from __future__ import annotations

import inspect
import re
import warnings
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from transposable_core.contracts.method import KINDS, Method, Workflow
from transposable_core.errors import InputError, PluginError, TransposableWarning, listing
from transposable_core.registry import hooks

if TYPE_CHECKING:
    import pandas as pd

SESSION = "session"
"""Stands for the package of a method that was registered or passed directly."""
# Built-ins that came after plugins could have these names. Such a plugin keeps its name, so its programs still run.
LATER_NAMES = {
    "transform": {"proportions", "r_tmm", "r_median_of_ratios"},
    "covariance": {"mixed"},
    "sphering": {"r_sva"},
    "test": {"r_limma", "r_voom", "r_edger", "r_deseq2"},
    "set_test": {"self_contained"},
    "workflow": {"mixed", "r_limma", "r_voom", "r_edger", "r_deseq2", "r_sva"},
    "scenario": {"random_labels", "cells_in_donors"},
}
_LONG_WORD = re.compile(r"\w{4,}")
_Item = TypeVar("_Item", Method, Workflow)


@dataclass(frozen=True)
class Entry:
    """A method or workflow, and the distribution that supplied it."""

    item: Method | Workflow
    package: str
    version: str = ""


class Registry:
    """Everything registered. A broken plugin is named in a warning and spoils no other."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager(hooks.PROJECT)
        self._manager.add_hookspecs(hooks)
        self.entries: list[Entry] = []

    def load_entry_points(self) -> None:
        """Load each installed plugin on its own."""
        for point in entry_points(group=hooks.PROJECT):
            package = point.dist.name if point.dist else point.name
            version = point.dist.version if point.dist else ""
            try:
                self.add_plugin(point.load(), package, version)
            except (Exception, SystemExit) as error:
                warnings.warn(
                    f"The plugin {point.name!r} of the package {package!r} was not loaded: "
                    f"{type(error).__name__}: {error}",
                    TransposableWarning,
                    stacklevel=2,
                )

    def add_plugin(self, plugin: Any, package: str, version: str = "") -> None:
        """Register a module, object or class that implements the hook."""
        if inspect.isclass(plugin):
            if any(type(known) is plugin for known in self._manager.get_plugins()):
                return
            plugin = plugin()
        if self._manager.is_registered(plugin):
            return
        others = self._manager.get_plugins()
        try:
            self._manager.register(plugin, name=f"{package}:{id(plugin)}")
            self._manager.check_pending()
            supplied = self._manager.subset_hook_caller("transposable_methods", others)()
            if not supplied:
                raise PluginError("it has no transposable_methods hook, marked @hookimpl, that returns methods")
            items = [_checked(item) for group in supplied for item in group]
        except BaseException:
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise
        known = {entry.item for entry in self.entries}
        self.entries += [Entry(item, package, version) for item in dict.fromkeys(items) if item not in known]

    def add(self, item: Method | Workflow) -> None:
        """Register one item from this session, in place of an earlier one of its name."""
        earlier = (_checked(item).kind, item.name, SESSION)
        self.entries = [e for e in self.entries if (e.item.kind, e.item.name, e.package) != earlier]
        # An installed package may supply this very item too.
        if not any(entry.item is item for entry in self.entries):
            self.entries.append(Entry(item, SESSION))

    def of_kind(self, kind: str) -> list[Entry]:
        """The entries of one kind, in the order of registration."""
        return [entry for entry in self.entries if entry.item.kind == kind]

    def find(self, kind: str, wanted: str | Method | Workflow) -> Entry:
        """The entry for a name, for `package:name`, or for an item given directly."""
        entries = self.of_kind(kind)
        if isinstance(wanted, Method | Workflow):
            if wanted.kind != kind:
                raise InputError(f"{wanted.name!r} is of the kind {wanted.kind!r}, and {kind!r} is needed.")
            return next((entry for entry in entries if entry.item is wanted), Entry(wanted, SESSION))
        if not isinstance(wanted, str):
            raise InputError(f"Give the {kind} by name, or wrap a function with @tx.method({kind!r}).")
        package, _, name = wanted.rpartition(":")
        found = [e for e in entries if e.item.name == name and package in ("", e.package)]
        if len(found) > 1 and name in LATER_NAMES.get(kind, ()):
            found = [entry for entry in found if entry.package != hooks.PROJECT]
        if len(found) > 1:
            raise PluginError(
                f"The {kind} {name!r} is supplied by more than one package: "
                f"{listing(e.package for e in found)}. Name one, as in '{found[0].package}:{name}'."
            )
        if not found:
            hint = _hint(kind, name, entries)
            raise InputError(f"Unknown {kind} {wanted!r}.{hint} Available: {listing(_names(entries), most=40)}.")
        return found[0]


def _names(entries: list[Entry]) -> list[str]:
    return sorted({entry.item.name for entry in entries})


def _hint(kind: str, name: str, entries: list[Entry]) -> str:
    """What an unknown name may have meant: a name that is spelt alike, and a method whose summary has that word."""
    if kind == "fdr" and name.replace(".", "").isdigit():
        return " This names a method; the level is alpha (--alpha)."
    word = name.lower()
    described = [entry.item.name for entry in entries if word in _LONG_WORD.findall(entry.item.summary.lower())]
    close = get_close_matches(word, _names(entries), n=1)
    meant = close + [each for each in described if each not in close][:1]
    return f" Did you mean {' or '.join(map(repr, meant))}?" if meant else ""


def _checked(item: Any) -> Method | Workflow:
    if not isinstance(item, Method | Workflow):
        raise PluginError(f"{item!r} is neither a Workflow nor a function wrapped with @tx.method(kind).")
    return item


@cache
def registry() -> Registry:
    """The process's registry, filled on first use."""
    found = Registry()
    found.add_plugin(import_module("transposable_core.io.formats"), hooks.PROJECT)
    found.load_entry_points()
    return found


def register(item: _Item) -> _Item:
    """Make a method or workflow available by name in this session, with no package.

    Works as a decorator above `@tx.method(...)`. Registering a name again replaces it, so a
    notebook cell can be rerun.

    Returns:
        The item itself.

    Examples:
        >>> tx.register(tx.Workflow("strict", "A moderated t, then BY.", fdr="by")).name
        'strict'
    """
    registry().add(item)
    return item


def get_method(kind: str, name: str | Method | Workflow) -> Any:
    """The registered `Method` (or `Workflow`) of that kind and name.

    Returns:
        The method, which can be called as its function can.

    Examples:
        >>> tx.get_method("fdr", "bh")(np.array([0.01, 0.04]))
        array([0.02, 0.04])
    """
    return registry().find(kind, name).item


def methods(kind: str | None = None) -> pd.DataFrame:
    """A table of the registered methods, with the package, options and needs of each.

    Returns:
        A row for each, with the columns `kind`, `name`, `package`, `summary`, `options` and `needs`.

    Examples:
        >>> "bh" in tx.methods("fdr")["name"].tolist()
        True
    """
    import pandas as pd

    if kind is not None and kind not in KINDS:
        raise InputError(f"Unknown kind of method {kind!r}. Available: {listing(KINDS)}.")
    entries = [entry for each in ([kind] if kind else KINDS) for entry in registry().of_kind(each)]
    rows = [(e.item.kind, e.item.name, e.package, e.item.summary, *_describe(e.item)) for e in entries]
    return pd.DataFrame(rows, columns=["kind", "name", "package", "summary", "options", "needs"])


def _describe(item: Method | Workflow) -> tuple[str, str]:
    """The cells `options` and `needs`. For a workflow, the second lists its stages."""
    required = inspect.Parameter.empty
    options = [name if value is required else f"{name}={value!r}" for name, value in item.options.items()]
    if isinstance(item, Workflow):
        stages = (item.transform, item.covariance, item.sphering, item.test, item.null, item.fdr)
        return ", ".join(options), " > ".join(getattr(stage, "name", str(stage)) for stage in stages if stage)
    # Other kinds that ask for the covariance are given None where there is none.
    fitted = item.requests & {"covariance"} if item.kind == "sphering" else set()
    needs = sorted(need.replace("_", " ") for need in item.needs | fitted)
    needs += [name for name, value in item.options.items() if value is required]
    if item.kind in ("covariance", "sphering", "test") and "missing" not in item.supports:
        needs.append("complete features")
    limits = {"samples": item.max_samples, "features": item.max_features}
    needs += [f"at most {limit:,} {what}" for what, limit in limits.items() if limit]
    return ", ".join(options), ", ".join(needs)
