"""The catalogue as Markdown. `python tests/scheme_tables.py` writes it into docs/schemes.md."""

from pathlib import Path

import entroflux as ef

PAGE = Path(__file__).parents[1] / "docs" / "schemes.md"
MARK = "<!-- Everything below is written by tests/scheme_tables.py. -->\n"
GROUPS = {
    "Conservation laws and transport": ("ConservationLaw", "Transport"),
    "Poisson": ("Poisson",),
    "Heat": ("Heat",),
    "Waves": ("Wave",),
    "Non-linear waves and cables": ("NonlinearWave", "Cable"),
    "Friedrichs systems": ("FriedrichsSystem",),
}


def _line(row):
    """Return the line of the Markdown table for a row of the catalogue."""
    names = ", ".join(f"`{name}`" for name in row.names)
    cells = [
        names,
        str(row.order or "-"),
        row.stability,
        ", ".join(row.claims),
        row.proved,
        row.meshes,
        row.source,
    ]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def page():
    """Return the text of docs/schemes.md, with fresh tables below the mark."""
    lines = [PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK]
    for title, kinds in GROUPS.items():
        lines += [
            f"### {title}\n",
            "| Names | Order | Stable for | Claims | Proved | Meshes | Source |",
            "|---" * 7 + "|",
        ]
        lines += [*(_line(row) for row in ef.schemes() if set(kinds) & set(row.problems)), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
