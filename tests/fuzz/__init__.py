"""Fuzz targets. Each module has:

- `check(data)`, which raises if the parser did anything but accept or refuse `data` properly, and says which;
- `samples(seed, count)`, inputs to start from;
- optionally `repair(data)`, which mends what a mutation is sure to break, such as a checksum;
- optionally `QUICK_CASES`, how many inputs the ordinary tests can afford.

`python -m tests.fuzz TARGET` runs one under atheris. test_quick.py runs them all with seeded mutations.
"""

import pkgutil

TARGETS = sorted(
    module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith(("_", "test_"))
)
