"""Loading plugins, each in isolation.

pluggy's own loader stops at the first plugin that raises, and a failed ``register`` leaves hooks
live. So each plugin gets a manager of its own, and its parts join the catalogue only once all of
them have passed: a failure leaves nothing to undo.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Mapping
from importlib.metadata import entry_points

import attrs
import pluggy

from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.records.base import Record
from wedgeflow.registry import builtin
from wedgeflow.registry.hookspecs import PROJECT, Hooks
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.solvers.base import Solver
from wedgeflow.termination import Termination

KINDS = {
    "samplers": Sampler,
    "schemes": Scheme,
    "solvers": Solver,
    "processes": Process,
    "domains": Domain,
    "records": Record,
    "terminations": Termination,
}

BUILT_IN: list[object] = [builtin]
"""wedgeflow's own plugins. A layer above this one adds its own while the package is imported."""


@attrs.frozen
class Entry:
    """A registered class, and the package that it came from."""

    part: type
    package: str


@attrs.frozen
class Catalogue:
    """Entries by kind and name, and a sentence for each plugin that failed."""

    entries: dict[str, dict[str, Entry]] = attrs.field(factory=lambda: {k: {} for k in KINDS})
    failures: list[str] = attrs.field(factory=list)

    def add(self, plugin: object, package: str) -> None:
        """Register all of a plugin's parts, or raise and register none."""
        manager = pluggy.PluginManager(PROJECT)
        manager.add_hookspecs(Hooks)
        manager.register(plugin)
        manager.check_pending()
        offers = [
            (kind, name, part)
            for kind in KINDS
            for offer in getattr(manager.hook, f"{PROJECT}_{kind}")()
            for name, part in self._checked(kind, offer).items()
        ]
        for kind, name, part in offers:
            self.entries[kind][name] = Entry(part, package)

    def add_installed(self) -> None:
        """Register every installed plugin that works, in order of name."""
        for point in sorted(entry_points(group=PROJECT), key=lambda p: (p.name, p.value)):
            package = point.dist.name if point.dist else point.module
            try:
                self.add(point.load(), package)
            except (Exception, SystemExit) as error:
                self.failures.append(
                    f"The wedgeflow plugin {point.name!r} from {package} failed to load and is "
                    f"ignored: {type(error).__name__}: {error}"
                )

    def _checked(self, kind: str, offer: object) -> Mapping[str, type]:
        base = KINDS[kind]
        if not isinstance(offer, Mapping) or not all(
            isinstance(name, str) and isinstance(part, type) and issubclass(part, base)
            for name, part in offer.items()
        ):
            raise TypeError(
                f"{PROJECT}_{kind} must return a dict from names to subclasses of "
                f"wf.{base.__name__}; got {offer!r}"
            )
        for name in offer.keys() & self.entries[kind].keys():
            raise ValueError(f"the name {name!r} is taken by {self.entries[kind][name].package}")
        return offer


_lock = threading.RLock()
_catalogue = Catalogue()


def catalogue() -> Catalogue:
    """Everything registered; the first call loads the plugins, and warns of each that fails.

    A plugin that looks at the registry while it is imported sees what has been loaded so far.
    """
    with _lock:
        if not _catalogue.entries["samplers"]:
            for plugin in BUILT_IN:
                _catalogue.add(plugin, PROJECT)
            _catalogue.add_installed()
            for failure in _catalogue.failures:
                warnings.warn(failure, stacklevel=3)
    return _catalogue
