"""Act once Keras has been imported, without importing it."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from typing import Any

# TensorFlow imports Keras, and Keras TensorFlow, so either may be the last to finish.
WATCHED = ("keras", "tensorflow")


def after_keras(action: Callable[[], None]) -> None:
    """Call `action` now if Keras is there, or else when the user has imported it."""
    if _is_ready():
        action()
    else:
        sys.meta_path.insert(0, _Watcher(action))


class _Watcher:
    def __init__(self, action: Callable[[], None]) -> None:
        self.action, self.is_searching = action, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in WATCHED or self.is_searching:
            return None
        self.is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.is_searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_act(module: Any) -> None:
                execute(module)
                # Our own modules import Keras too, and cannot be used while half loaded.
                if self in sys.meta_path and _is_ready(name) and not _is_loading("cpt_tf."):
                    sys.meta_path.remove(self)
                    self.action()

            spec.loader.exec_module = execute_and_act  # type: ignore[method-assign]
        return spec


def _is_ready(finished: str = "") -> bool:
    others = [name for name in WATCHED if name != finished]
    return "keras" in sys.modules and not any(_is_unfinished(sys.modules.get(n)) for n in others)


def _is_loading(prefix: str) -> bool:
    return any(
        _is_unfinished(m) for name, m in list(sys.modules.items()) if name.startswith(prefix)
    )


def _is_unfinished(module: Any) -> bool:
    return bool(getattr(getattr(module, "__spec__", None), "_initializing", False))
