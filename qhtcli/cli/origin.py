"""What `optimize` starts from: sample files, or a result and the samples that it was made of."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from qhtcli.errors import OptionError, QhtError
from qhtcli.estimation.result import Input, Result, Settings
from qhtcli.files.kinds import file_kind
from qhtcli.files.results import read_result


@dataclass(frozen=True)
class Origin:
    paths: Sequence[str]
    settings: Settings = field(default_factory=Settings)
    result: str = ""
    recorded: tuple[Input, ...] = ()

    def verify(self, new: Result) -> None:
        """Refuse samples other than those of the result. Their order may differ."""
        left = Counter(entry.digest for entry in self.recorded)
        for entry in new.inputs if self.recorded else ():
            left[entry.digest] -= 1
            if left[entry.digest] < 0:
                raise QhtError(
                    f"{entry.name} is not the data that {self.result} was made from: the samples have changed, and "
                    "their digest differs. Reconstruct again, or give the original file with --samples."
                )


def find_origin(inputs: Sequence[str], moved: Sequence[str]) -> Origin:
    results = [path for path in inputs if file_kind(path) == "result"]
    if not results:
        if moved:
            raise OptionError("--samples says where a result's samples are. List sample files as INPUT instead.")
        return Origin(inputs)
    path = results[0]
    if len(inputs) > 1:
        raise OptionError(f"{path} is a result, and must be the only INPUT. Say where its samples are with --samples.")
    result = read_result(path)
    if result.method == "maxlik":
        raise QhtError(
            f"{path} is a maximum-likelihood result. Null functions improve averages of kernels, and a fit is not one. "
            "Run optimize on the sample file instead."
        )
    if moved and len(moved) != len(result.inputs):
        raise QhtError(
            f"{path} was made from {len(result.inputs)} sample file(s), but --samples names {len(moved)}. "
            "Give --samples once for each."
        )
    for entry in () if moved else result.inputs:
        if not os.path.exists(entry.name):
            raise QhtError(f"{path}: its samples are no longer at {entry.name}. Say where they are with --samples.")
    # The digest covers the values alone, so an efficiency that was since edited in the file must not slip in.
    settings = replace(result.settings, efficiency=result.efficiency)
    return Origin(moved or [entry.name for entry in result.inputs], settings, path, result.inputs)
