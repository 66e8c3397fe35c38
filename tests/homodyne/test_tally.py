import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.samples import ArraySource
from qhtcli.homodyne.data.counter import fold_pattern
from qhtcli.homodyne.data.reading import read_tally
from qhtcli.homodyne.data.tally import CellSizes


def tally_of(x, phi, cuts=(), workers=1):
    parts = zip(np.split(x, cuts), np.split(phi, cuts), strict=True)
    runner = Runner(lambda function, tasks: map(function, tasks), workers)
    return read_tally([ArraySource(*part) for part in parts], CellSizes(), runner)[0]


def assert_same(first, second):
    assert first.is_discrete == second.is_discrete
    for one, other in zip(first.folds + first.timeline, second.folds + second.timeline, strict=True):
        assert np.array_equal(one.keys, other.keys)
        assert np.array_equal(one.sums, other.sums)


@pytest.mark.slow
@settings(derandomize=True, database=None, max_examples=12, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([3, 900, 1100, 10**6]), st.sets(st.integers(1, 5999), max_size=3))
def test_any_split_gives_the_same_tally(seed, steps, cuts):
    """The pieces differ in their windows, their strays, and in whether their own phases are discrete."""
    rng = np.random.default_rng(seed)
    x = rng.standard_t(2, 6000) * np.linspace(0.1, 2, 6000)
    phi = np.sort(rng.integers(0, steps, 6000)) * 7.0 / steps - 3
    assert_same(tally_of(x, phi), tally_of(x, phi, sorted(cuts), workers=4))


def test_one_long_source_is_split_between_blocks(rng):
    x, phi = rng.normal(size=200_000), rng.uniform(-50, 50, 200_000)
    assert_same(tally_of(x, phi), tally_of(x, phi, workers=3))
    digests = [read_tally([ArraySource(x, phi)], CellSizes(), Runner(workers=count))[1] for count in (1, 3)]
    assert digests[0] == digests[1]


def test_the_digest_sees_one_bit_and_the_order_of_blocks(rng):
    x = rng.normal(size=1 << 17)
    nudged = np.append(x[:-1], np.nextafter(x[-1], 9))
    sources = [ArraySource(each, None) for each in (x, nudged, np.roll(x, 1 << 16))]
    assert len(set(read_tally(sources, CellSizes(), SERIAL)[1])) == 3


def test_a_cell_may_hold_more_than_a_word_can():
    size = 1_500_000
    tally = tally_of(np.full(size, 0.999 * CellSizes().step), np.full(size, 1.0))
    assert sum(cells.counts.sum() for cells in tally.folds) == size
    assert all(tally.fractions(cells)[0] == pytest.approx([63.5 / 64]) for cells in tally.folds)


def test_outliers_keep_their_values(rng):
    x = np.append(rng.normal(size=5000), [9e8, -77.7, 1234.5])
    tally = tally_of(x, np.zeros(len(x)))
    assert tally.moments[0].sum() == pytest.approx(x.sum(), abs=0.03)
    assert len(tally.columns) < 200


@pytest.mark.parametrize("period", [2, 10, 12, 20, 25, 1000])
def test_every_fold_sees_every_phase_of_a_cycle(period):
    pattern = np.resize(fold_pattern(), 200_000)
    table = np.zeros((period, 10))
    np.add.at(table, (np.arange(len(pattern)) % period, pattern), 1)
    assert np.abs(table - table.mean()).max() < 5.5 * np.sqrt(table.mean())


@pytest.mark.parametrize(("column", "value"), [(0, np.nan), (0, -np.inf), (0, 2e9), (1, np.nan), (1, 1e11)])
def test_a_bad_value_is_named(column, value, rng):
    columns = rng.normal(size=(2, 70_000))
    columns[column, 66_000] = value
    with pytest.raises(QhtError, match=rf"samples: {['x', 'phi'][column]}\[66000\]"):
        tally_of(*columns)


def test_raw_counts_are_refused_before_they_fill_the_memory(rng):
    with pytest.raises(QhtError, match="--vacuum"):
        tally_of(rng.normal(size=50_000) * 3000, np.zeros(50_000))
