"""Check the docstring of every public function, class and method: python -m tests.docstrings

`make lint` runs this. The docstrings are read as `help` shows them, with the shared descriptions
filled in. Arguments narrow the check to the names that contain one of them.
"""

import enum
import importlib
import inspect
import re
import sys

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import Validator, validate

from tests.release.surface import PACKAGES, _public

# numpydoc's codes for: no docstring, unknown or misplaced sections, no summary, and a parameter or
# a result that is missing, unknown, without a type or without a description.
CHECKS = {"GL06", "GL07", "GL08", "SS01", "SS06", "PR01", "PR02", "PR04", "PR07", "RT01", "RT03"}


def public_objects():
    """The dotted name and the value of each public function and class, and of their methods."""
    for path in _public():
        module, name = path.split(":")
        value = getattr(importlib.import_module(module), name)
        if not (inspect.isclass(value) or inspect.isroutine(value)):
            continue
        yield f"{module}.{name}", value
        if inspect.isclass(value):
            ours = [base for base in value.__mro__ if base.__module__.split(".")[0] in PACKAGES]
            for member in sorted({key for base in ours for key in vars(base) if key[0] != "_"}):
                if inspect.isroutine(method := getattr(value, member, None)) and callable(method):
                    yield f"{module}.{name}.{member}", method


def problems(name, value):
    checks = CHECKS
    if inspect.isclass(value):
        # Users never call these classes with arguments. Results list their fields as Attributes.
        text = inspect.getdoc(value) or ""
        listed = set(re.findall(r"^(\w+) : ", text, re.MULTILINE))
        if issubclass(value, enum.Enum | BaseException):
            checks = CHECKS - {"PR01", "PR02"}
        elif "\nParameters\n" not in text:
            checks = CHECKS - {"PR01"}
            for field in set(inspect.signature(value).parameters) - listed:
                yield f"{field} is listed under neither Parameters nor Attributes"
    if any(p.startswith("**") for p in Validator(get_doc_object(value)).signature_parameters):
        checks = checks - {"PR02"}  # it may list the keywords that it takes
    yield from (message for code, message in validate(name)["errors"] if code in checks)
    if re.search(r"^ *\{\w+\}$", inspect.getdoc(value) or "", re.MULTILINE):
        yield "a shared description is not filled in; add @with_descriptions()"


def main(wanted):
    found = [
        f"{name}: {problem}"
        for name, value in public_objects()
        if not wanted or any(part in name for part in wanted)
        for problem in problems(name, value)
    ]
    print("\n".join(found) or "Every public name has a complete docstring.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
