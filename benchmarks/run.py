"""Run the benchmarks one after another, and write their tables into docs/performance.md.

python benchmarks/run.py [name ...]
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"
BENCHMARKS = {
    "grids": [PAGE.parent / "images" / "work-precision.png"],
    "triangles": [],
    "graded": [],
    "ranks": [],
    "size": [],
    "poisson": [],
    "mesh_scaling": [],
}


def main(names):
    for name in names or BENCHMARKS:
        printed = subprocess.check_output([sys.executable, HERE / f"{name}.py", *BENCHMARKS[name]], text=True)
        print(printed, flush=True)
        before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text(encoding="utf-8"))
        page = f"{before}<!-- {name} -->\n{printed.strip()}\n<!-- /{name} -->{after}"
        PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
