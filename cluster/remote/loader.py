"""Make modules from source text, inside a scheduler or worker. `portable_call` runs this file."""

import sys
from types import ModuleType
from typing import Any


def call(
    package: str,
    sources: dict[str, str],
    function: str,
    arguments: tuple[Any, ...],
    task: bytes | None,
) -> Any:
    """Load the modules that this process does not have yet, and call a function of the last.

    The function is given `arguments`, followed by `task` if there is one.
    """
    sys.modules.setdefault(package, ModuleType(package))
    for name, source in sources.items():
        full_name = f"{package}.{name}"
        if full_name not in sys.modules:
            module = ModuleType(full_name)
            module.__package__ = package
            code = compile(source, f"<cluster/remote/{name}.py>", "exec", dont_inherit=True)
            exec(code, vars(module))
            # It is listed only now, so that another thread never finds it half made.
            sys.modules.setdefault(full_name, module)
    arguments += () if task is None else (task,)
    return getattr(sys.modules[full_name], function)(*arguments)
