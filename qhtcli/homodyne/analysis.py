"""From homodyne samples to a result.

1. Count the samples once, into a tally (data/reading.py). An excerpt shows if they are correlated (data/excerpt.py).
2. Recognise how the phases were laid out (data/phase_design.py), and find the weights that replace e^{idφ} at those
   phases (data/phase_weights.py). At fixed phases, that drops the null functions which are not null there.
3. Test the data for faults of the apparatus (diagnostics/).
4. Estimate ρ and the observables by one of the methods (methods/). The paper's is in methods/kernel/steps.py.
5. Fit the mean and the variance against the phase (data/moments.py), which gives the squeezing.
6. If the phase was recovered by `track`, repeat all that on each of its plausible tracks (over_tracks.py).
"""

from collections.abc import Sequence
from functools import partial

from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.reading import joint_info
from qhtcli.core.result import Result, Settings
from qhtcli.core.samples import Source
from qhtcli.homodyne.data.dataset import read_dataset
from qhtcli.homodyne.methods import METHODS
from qhtcli.homodyne.methods.common import Task
from qhtcli.homodyne.over_tracks import over_tracks
from qhtcli.homodyne.settings import checked_observables


def analyse(sources: Sequence[Source], settings: Settings, runner: Runner = SERIAL) -> Result:
    """Reconstruct the state of the sources, taken as one run, by the method of `settings`."""
    return over_tracks(sources, settings, partial(_analyse_once, runner=runner))


def _analyse_once(sources: Sequence[Source], settings: Settings, runner: Runner) -> Result:
    observables = checked_observables(settings)
    info = joint_info(sources, settings)
    read = partial(read_dataset, sources, info, imposed=settings.phase_design, runner=runner)
    return METHODS[settings.method].fit(Task(sources, info, settings, observables, read, runner))
