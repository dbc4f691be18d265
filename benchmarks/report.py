"""Writing tables and charts into docs/."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


def markdown(head, rows):
    lines = [head, ["---"] + ["---:"] * (len(head) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page, name, text):
    """Replace what stands between `<!-- name -->` and `<!-- end -->` in a page."""
    print(f"\n{name}\n{text}", flush=True)
    path = DOCS / page
    pattern = rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)"
    updated, count = re.subn(
        pattern, lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text(), flags=re.DOTALL
    )
    if count != 1:
        raise SystemExit(f"{path} has no place for {name}")
    path.write_text(updated)


def figure(columns=1, width=5.2, height=3.6):
    from matplotlib.figure import Figure

    picture = Figure(figsize=(width * columns, height), layout="constrained")
    panels = picture.subplots(1, columns, squeeze=False)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return picture, panels


def save(picture, name):
    (DOCS / "images").mkdir(exist_ok=True)
    picture.savefig(DOCS / "images" / name, dpi=110, metadata={"Software": None})


def percent(share):
    value = 100 * share
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{1 if abs(value) >= 10 else 2}f}"


def machine():
    cpu = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    libraries = ", ".join(f"{n} {version(n)}" for n in ("pyspark", "duckdb", "pyarrow", "numba"))
    name = found[1] if found else platform.machine()
    return f"{os.cpu_count()} cores of {name}; Python {platform.python_version()}, {libraries}."
