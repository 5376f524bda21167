"""One line in the migration tables lets the stored checkpoints resume after the code has changed."""

import numpy as np
import pytest
import stored_samples as samples
from stored_samples import END, HALFWAY, LINE

import entroflux as ef
from entroflux._results.checkpoint import Checkpoint
from entroflux._solve import checkpoints, fingerprint, migration
from entroflux._volumes.scalar import start as volumes


def resume(name="grid"):
    return samples.solve(name, END, resume=samples.checkpoint(name))


def change_arguments(monkeypatch, change):
    """Let every problem hold `change(arguments)`, as it might in a later release."""
    arguments_of = fingerprint.arguments_of
    monkeypatch.setattr(fingerprint, "arguments_of", lambda problem: change(arguments_of(problem)))


@pytest.mark.parametrize("name", samples.RUNS)
def test_a_sample_gives_every_state_entry_and_mark_of_a_fresh_checkpoint(tmp_path, name):
    samples.solve(name, HALFWAY, checkpoint=tmp_path / "c")
    fresh, stored = Checkpoint.read(tmp_path / "c"), Checkpoint.read(samples.checkpoint(name))
    assert fresh.groups["state"].keys() <= {*stored.groups["state"], *migration.STATE_ENTRIES}
    assert fresh.header.keys() <= {*stored.header, *migration.HEADER_DEFAULTS}
    assert fresh.header["marks"].keys() == stored.header["marks"].keys()


@pytest.mark.parametrize(
    ("make", "expected"),
    [(lambda old: np.zeros(2), lambda old: [0, 0]), (lambda old: old["u"], lambda old: old["u"])],
    ids=["added", "renamed"],
)
def test_a_new_state_entry_takes_one_line(monkeypatch, make, expected):
    start, seen = volumes.start, []

    def start_later_run(*arguments, **options):
        run = start(*arguments, **options)
        restore = run.restore
        run.restore = lambda state: (seen.append(state["new"]), restore(state))
        return run

    before = resume()
    monkeypatch.setattr(volumes, "start", start_later_run)
    with pytest.raises(ef.InputError, match="lacks 'new'"):
        resume()
    monkeypatch.setitem(migration.STATE_ENTRIES, "new", make)
    assert np.array_equal(resume().u, before.u)
    assert np.array_equal(seen, [expected(Checkpoint.read(samples.checkpoint("grid")).groups["state"])])


@pytest.mark.parametrize(
    ("default", "same", "other"),
    [(None, None, 0), (0, 0.0, np.zeros(32)), (1, 1, samples.bump), ("on", "on", "off"), ((), [], (1,))],
)
def test_a_new_argument_takes_one_line(monkeypatch, default, same, other):
    added = {"cooling": same}
    change_arguments(monkeypatch, lambda arguments: arguments | added)
    if default is not None:
        with pytest.raises(ef.InputError, match=r"problem \(cooling"):
            resume()
    monkeypatch.setitem(migration.ADDED_ARGUMENTS, ("Law", "cooling"), default)
    assert resume().t == resume("mesh").t == END
    added["cooling"] = other
    with pytest.raises(ef.InputError, match=r"problem \(cooling"):
        resume()


def test_a_renamed_argument_takes_one_line(monkeypatch):
    change_arguments(monkeypatch, lambda old: {"f" if name == "flux" else name: old[name] for name in old})
    with pytest.raises(ef.InputError, match=r"problem \(flux"):
        resume()
    monkeypatch.setitem(migration.RENAMED_ARGUMENTS, ("ConservationLaw", "f"), "flux")
    assert resume().t == END


def heated(datum):
    mesh = LINE.with_boundary("flux", lambda x: x < 0.01)
    return ef.Heat(mesh, 0, boundary={"flux": ef.Neumann(datum)})


def test_a_boundary_called_flux_is_sampled_in_time(tmp_path):
    ef.solve(heated(lambda t: 0 * t), 100, dt=50, checkpoint=tmp_path / "c")
    with pytest.raises(ef.InputError, match=r"problem \(boundary flux g"):
        ef.solve(heated(lambda t: 1.0 * (t > 50)), 200, dt=50, resume=tmp_path / "c")


def test_an_early_checkpoint_with_a_boundary_called_flux_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "fingerprint", lambda *given: fingerprint.fingerprint(*given, False))
        ef.solve(heated(lambda t: t), 1, dt=0.5, checkpoint=tmp_path / "c")
    saved = Checkpoint.read(tmp_path / "c")
    del saved.header["declared_signatures"]
    saved.write(tmp_path / "c")
    assert ef.solve(heated(lambda t: t), 2, dt=0.5, resume=tmp_path / "c").steps == 4
