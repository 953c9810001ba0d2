"""Run the named benchmarks, or all of them: python -m benchmarks [NAME ...]."""

import compileall
import os
import sys
from importlib import import_module
from pathlib import Path

NAMES = (
    "simulators",
    "fab",
    "exact",
    "scaling",
    "variance",
    "forgetting",
    "controls",
    "differences",
    "pairing",
    "selection",
    "recording",
    "policy",
    "growth",
)

os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The peers were compiled to bytecode when they were installed; an editable dsim may not have been.
compileall.compile_dir(Path(__file__).parent.parent / "dsim", quiet=1)
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        raise SystemExit(f"unknown benchmark {name!r}; choose from {', '.join(NAMES)}")
    module = import_module(f"benchmarks.{name}")
    print(f"\n{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
    module.main()
