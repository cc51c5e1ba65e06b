"""A few seeded rounds of the fuzzer in `benchmarks/fuzz.py`, and each thing that it has found."""

import random

import pytest

from grouser.common.errors import BadInput
from tests.support.fuzzing import TARGETS, attempt, prepare, spoil

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = {".toml": 10, ".mcap": 5, ".xlsx": 5, ".txt": 10, ".dbc": 10}
"""Fewer than the usual, for the files that take longest."""
USUAL = 40

FINDINGS = [
    ("log.csv", b"\n0.6,", b"\n1e300,", "cannot be seconds"),
    ("log.csv", b"\n1.0,0.5,0.01,0.5,", b"\n1.0,0.5,0.01,1e300,", None),
    ("settings.txt", b"2,90", b"2\xbb90", "not UTF-8"),
]


@pytest.mark.parametrize("name", TARGETS)
def test_a_spoilt_file_gives_a_result_or_a_refusal(tmp_path, name):
    path, whole = prepare(name, tmp_path)
    rng = random.Random(name)
    for _ in range(ROUNDS.get(path.suffix, USUAL)):
        attempt(name, path, spoil(whole, rng))


@pytest.mark.parametrize(("name", "old", "new", "refusal"), FINDINGS)
def test_a_finding(tmp_path, name, old, new, refusal):
    """With no `refusal`, the file is to be read."""
    path, whole = prepare(name, tmp_path)
    assert old in whole
    path.write_bytes(whole.replace(old, new, 1))
    if refusal is None:
        TARGETS[name].read(path)
    else:
        with pytest.raises(BadInput, match=refusal):
            TARGETS[name].read(path)
