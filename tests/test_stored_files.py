"""The files that releases wrote stand for what users have on disk, so they never change.

Pin a new one by running `sha256sum FOLDER/FILE >> SHA256SUMS` in tests/data.
"""

import hashlib

from tests.helpers import ROOT

DATA = ROOT / "tests/data"


def test_every_stored_file_is_pinned_and_has_the_bytes_that_its_release_wrote():
    pinned = dict(line.split()[::-1] for line in (DATA / "SHA256SUMS").read_text().splitlines())
    stored = [path for path in DATA.rglob("*.*") if path.suffix in (".h5", ".json", ".csv", ".npy")]
    names = {path.relative_to(DATA).as_posix() for path in stored} | set(pinned)
    assert {name: hashlib.sha256((DATA / name).read_bytes()).hexdigest() for name in names} == pinned
