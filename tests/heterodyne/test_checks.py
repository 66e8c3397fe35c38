"""Each fault of a heterodyne apparatus draws its warning, and following the advice ends it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import qhtcli
from benchmarks.heterodyne import imported

pytestmark = pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")

SIZE = 30_000
OFF, ON = np.random.default_rng(1).normal(0, 0.5**0.5, (2, 2 * SIZE)).view(complex) + np.array([[0], [0.6 + 0.3j]])
TIME = np.linspace(0, 1, SIZE)


def warnings_of(samples, **options):
    return [f"{each.code}: {each.message}" for each in qhtcli.reconstruct(samples, **options).warnings]


def smeared(z):
    return lfilter([0.8], [1, -0.6], z)


FAULTS = {
    "drift: The signal changes": (ON * (1 + 0.08 * TIME), OFF),
    "drift: The vacuum changes": (ON, OFF + 0.15 * (TIME > 0.7)),
    "drift: The shots of the signal have a correlation of 0.6": (smeared(ON), smeared(OFF)),
    "drift: The shots of the vacuum have a correlation of": (ON, (OFF + 1j * np.roll(OFF, 1)) / 2**0.5),
    "calibration: The scale seems far too large": (1000 * ON, OFF),
    "drift: Shots of the signal that lie far apart": (ON + 0.4 * np.exp(0.3j * np.arange(SIZE)), OFF),
    "clipped: The record of the signal": (ON.real + 1j * ON.imag.clip(max=2), OFF),
    "few-samples: 1 of the shots of the signal": (np.where(TIME == 1, 30, ON), OFF),
    "calibration: The shots scatter less": (0.95 * ON, OFF),
    "is an ellipse whose axes differ by 3": (ON + 0.33 * ON.real, OFF + 0.33 * OFF.real),
    "is not Gaussian": (ON, OFF * (1 - 0.02 * abs(OFF) ** 2)),
    "has only 200 shots": (ON, OFF[:200]),
    "coarse-steps: The signal": tuple(np.rint(0.6 * z.view(float)).view(complex) for z in (ON, OFF)),
}


@pytest.mark.parametrize("expected", FAULTS)
def test_a_fault_warns(expected):
    assert expected in "\n".join(warnings_of(imported(*FAULTS[expected], 0)))


def test_sound_records_and_the_advice_give_no_warning():
    assert warnings_of(imported(ON, OFF, 0), method="gaussian") == []
    assert warnings_of(imported(smeared(ON)[::10], smeared(OFF)[::10], 0)) == []
    assert [each[:25] for each in warnings_of(imported(np.where(TIME == 1, np.nan, ON), OFF, 0))] == [
        "dropped-samples: 1 of 30,"
    ]


def test_a_histogram_must_hold_the_tails():
    assert any("histogram of the signal cuts off" in each for each in warnings_of(imported(ON, OFF, 0, (-4, 2.6))))
    assert warnings_of(imported(ON, OFF, 0, (-4, 4.5))) == []


def test_a_declared_scale_is_doubted():
    assert "far too large" in warnings_of(qhtcli.HeterodyneSamples(100 * ON))[0]
    assert "digitiser's steps" in warnings_of(qhtcli.HeterodyneSamples(np.rint(4 * ON), vacuum_variance=8))[0]
    with pytest.raises(qhtcli.QhtError, match="which no light can"):
        qhtcli.reconstruct(qhtcli.HeterodyneSamples(ON / 10))
    with pytest.raises(qhtcli.QhtError, match="a matrix would end at 60"):
        qhtcli.reconstruct(qhtcli.HeterodyneSamples(ON + 20), method="maxlik")


def test_a_method_says_what_it_cannot_give():
    photon = qhtcli.simulate("fock:n=1", 10_000, heterodyne=True, seed=1)
    assert warnings_of(photon, method="gaussian")[0].startswith("not-gaussian")
    assert (
        "not parity, the matrix of --dim 3. Use --method maxlik"
        in warnings_of(photon, dim=3, observables=["parity"])[0]
    )
