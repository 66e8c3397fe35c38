"""Two files are lined up where they know what they dropped, and else refused or warned of."""

from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from benchmarks import pair_apparatus as lab
from benchmarks.scan_apparatus import scan
from qhtcli.core import samples as core
from qhtcli.two_mode import tally
from qhtcli.two_mode.records import line_up
from tests.two_mode.conftest import QUIETLY, codes, deviations, messages

pytestmark = QUIETLY


def imported(path, x, phi):
    np.savetxt(path, np.c_[x, phi], "%.5f", ",", header="x,phase (rad)", comments="")
    return qhtcli.import_files(path, vacuum_variance=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_any_gaps_leave_exactly_the_shared_samples(seed):
    rng, size, sources, masks = np.random.default_rng(seed), 2 * core.BLOCK + 999, [], []
    for _ in range(2):
        masks.append((rng.random(size) < 0.9)[np.arange(size) // rng.choice([1, 7, 3000])])
        kept = core.KeptSamples(size, np.flatnonzero(np.diff(np.r_[False, masks[-1], False])).reshape(-1, 2))
        places = np.flatnonzero(masks[-1]).astype(float)
        sources.append(core.ArraySource(places, -places, core.SampleInfo(kept=kept)))
    shared = np.flatnonzero(masks[0] & masks[1])
    for detector in line_up(*sources):
        for start, stop in ((0, len(shared)), (core.BLOCK + 5, len(shared) - 3)):
            assert np.array_equal(np.hstack(list(detector.blocks(start, stop))), np.outer([1, -1], shared[start:stop]))


def test_imported_files_know_what_they_dropped_and_older_ones_are_refused(tmp_path, rng):
    phi = lab.phase_pairs(1500, 3, rng)
    x = lab.quadratures(lab.epr(6), phi, rng)
    x[0, [0, 400, 401]] = x[1, [401, 900, 1499]] = np.nan
    first, second = (imported(tmp_path / f"{mode}.csv", x[mode], phi[mode]) for mode in (0, 1))
    result, whole = qhtcli.pair(first, second), np.isfinite(x).all(axis=0)
    assert (result.samples, codes(result)) == (1495, {"dropped-samples"})
    assert result.merit["duan"].value == pytest.approx(lab.paired(x[:, whole], phi[:, whole]).merit["duan"].value, 1e-3)
    for unknowing in (
        replace(first, _info=replace(first._info, kept=None)),
        replace(first, x=first.x[1:], phi=first.phi[1:]),
    ):
        with pytest.raises(qhtcli.QhtError, match="does not know which"):
            qhtcli.pair(unknowing, second)
    with pytest.raises(qhtcli.QhtError, match="record of 1,500 samples and the second detector from one of 1,497"):
        qhtcli.pair(first, qhtcli.Samples(second.x, second.phi))


def test_extract_knows_the_segments_that_it_dropped(tmp_path, rng):
    for name in ("signal", "vacuum"):
        traces = rng.standard_normal((400, 8))
        traces[[3, 4, 250], 2] = np.nan if name == "signal" else 0
        np.save(tmp_path / f"{name}.npy", traces)
    samples = qhtcli.extract(tmp_path / "signal.npy", vacuum=tmp_path / "vacuum.npy", mode="boxcar", phases="0")
    assert samples._info.kept.stretches.tolist() == [[0, 3], [5, 250], [251, 400]]


@pytest.mark.parametrize(("phases", "lag", "start"), [(4, 1, 0), (None, 10, 0), (4, -3000, 0), (4, 1, 5000)])
def test_a_lag_and_a_lost_sample_warn_and_the_advice_mends_them(phases, lag, start, tmp_path, rng):
    phi = lab.phase_pairs(10_000, phases, rng)
    first, second = np.stack([lab.quadratures(lab.epr(3), phi, rng), phi], axis=1)
    second[:, start:] = np.roll(second[:, start:], lag, axis=1)
    result = qhtcli.pair(qhtcli.Samples(*first), qhtcli.Samples(*second))
    assert codes(result) == {"misaligned"}
    assert f"i + {abs(lag)} of the {'second' if lag > 0 else 'first'} detector" in messages(result)
    assert "is not shown" not in result.verdict
    if start:
        assert "from about 50% to 100% of the run" in messages(result)
        assert "If the first detector lost samples there, write NaN" in messages(result)
        first = np.insert(first, start, np.nan, axis=1)[:, :-1]
        assert codes(qhtcli.pair(imported(tmp_path / "a.csv", *first), qhtcli.Samples(*second))) == {"dropped-samples"}


def test_values_that_slip_past_their_phases_a_correlation_that_ends_and_a_drift_warn(rng):
    phi = lab.phase_pairs(6000, 4, rng)
    x, other = (lab.quadratures(lab.epr(3), phi, rng) for _ in range(2))
    assert "second detector are out of step with its phases" in messages(lab.paired([x[0], np.roll(x[1], 2)], phi))
    assert "misaligned" in codes(lab.paired([x[0], np.r_[x[1, :3000], other[1, 3000:]]], phi))
    assert "drift" in codes(lab.paired(x * np.linspace(1, 1.2, 6000), phi))


def test_one_record_twice_and_a_file_without_phases_are_refused(rng):
    x, phi = rng.normal(0, 0.5, 500), rng.random(500)
    with pytest.raises(qhtcli.QhtError, match="same samples"):
        lab.paired([x, 0.1 - 2 * x], [phi, phi + 1])
    with pytest.raises(qhtcli.QhtError, match="common phase"):
        lab.paired([x, x[::-1]], [None, phi])


@pytest.mark.slow
def test_tracked_scans_are_lined_up_and_carry_the_error_of_their_phase(tmp_path, rng):
    scans = [scan("sawtooth", 20_000, rng, sweeps=sweeps, drift=0.1) for sweeps in (3, 11)]
    x, tracked = lab.quadratures(lab.epr(6), np.array([each.phase for each in scans]), rng), []
    x[0, 7000:7003] = np.nan
    for values, each in zip(x, scans, strict=True):
        columns = np.c_[values, np.cos(each.phase) + rng.normal(0, 0.2, 20_000)]
        np.savetxt(path := tmp_path / "scan.csv", columns, "%.4f", ",", header="x,fringe", comments="")
        tracked.append(qhtcli.track(qhtcli.import_files(path, vacuum_variance=0.25, fringe_column="fringe")))
    result = qhtcli.pair(*tracked)
    assert result.samples < min(len(each.x) for each in tracked)
    assert codes(result) == {"dropped-samples"}
    assert abs(deviations(result, lab.exact_figures(lab.epr(6)))).max() < 3.5

    def changed(**fields):
        return replace(tracked[1], _info=replace(tracked[1]._info, tracks=replace(tracked[1]._info.tracks, **fields)))

    rough = changed(deviations=rng.normal(0, 0.3, tracked[1]._info.tracks.deviations.shape))
    assert qhtcli.pair(tracked[0], rough).merit["duan"].error > 2 * result.merit["duan"].error
    with pytest.raises(qhtcli.QhtError, match="modulo π"):
        qhtcli.pair(tracked[0], changed(modulo_pi=True))


def slipped(sigma, phi, start, stop, rng):
    """The result if the second file is one sample ahead from `start` to `stop`."""
    first, second = np.stack([lab.quadratures(sigma, phi, rng), phi], axis=1)
    second[:, start:stop] = np.roll(second[:, start:stop], -1, axis=1)
    return qhtcli.pair(qhtcli.Samples(*first), qhtcli.Samples(*second))


def test_a_slip_near_the_end_warns(rng):
    assert codes(slipped(lab.epr(5), lab.phase_pairs(10_000, 4, rng), 9600, None, rng)) == {"misaligned"}


def test_a_slip_is_placed_and_blamed_when_the_settings_follow_each_other(rng):
    result = slipped(lab.epr(6), np.repeat(lab.phase_pairs(16, 4, rng), 1000, axis=1), 1000, None, rng)
    assert "from about 6% to 100%" in messages(result)
    assert "out of step" in result.verdict


def test_a_slip_that_no_excerpt_of_a_long_run_holds_does_not_pass_for_separable_light(rng, monkeypatch):
    monkeypatch.setattr(tally, "_WINDOWS", 4)
    monkeypatch.setattr(tally, "_LONGEST", 300)
    result = slipped(lab.epr(12, turn=0), lab.phase_pairs(16_000, 4, rng), 400, 5000, rng)
    assert "misaligned" in codes(result)
    assert "out of step" in result.verdict
