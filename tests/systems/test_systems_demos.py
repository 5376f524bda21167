"""The demos, run coarse."""

import runpy
from pathlib import Path


def run(name, resolution, folder):
    result = runpy.run_path(Path(__file__).parents[2] / "demos" / f"{name}.py")["main"](resolution, folder)
    assert (folder / f"{name}.png").exists()
    assert list(folder.glob("*.pvd"))
    return result


def test_the_plucked_cable_passes_through_a_parabola(tmp_path):
    sol = run("plucked_cable", 0.2, tmp_path)
    assert sol.error(lambda x: x * (1 - x) / 2, "max", t=1) < 0.01 / 8  # 1% of its height


def test_the_pulse_leaves_for_good_but_for_the_naive_closure(tmp_path):
    norms = {name: sol.report.norm for name, sol in run("leapfrog_closures", 0.8, tmp_path).items()}
    assert norms["naive"] > 1e6
    assert max(norms["sm1"], norms["sm2"]) < 1e-3
