"""SciPy reads every attribute of NumPy, and so imports parts of it that no command uses."""

from __future__ import annotations

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

_UNUSED = ("ctypeslib", "f2py", "fft", "polynomial", "testing")


def defer_unused_parts_of_numpy() -> None:
    """Each is loaded at its first use instead. That saves a third of SciPy's import."""
    import numpy

    for name in _UNUSED:
        if f"numpy.{name}" in sys.modules:
            continue
        if (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
