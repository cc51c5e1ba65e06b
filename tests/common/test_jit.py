"""numba's cache, in fresh interpreters."""

import os
import subprocess
import sys

import numpy as np
import pytest

from grouser.common.jit import Floats, kernel, warm_up

PROGRAM = """
import numpy as np
from grouser.common.jit import Floats, kernel, warm_up

@kernel
def total(values: Floats) -> float:
    return values[0] + values[1]

warm_up()
print(total(np.ones(2)), sum(total.compiled.stats.cache_hits.values()))
"""


def run(folder, **environment):
    """The kernel's result, and whether it came from the cache."""
    if not (folder / "program.py").exists():
        (folder / "program.py").write_text(PROGRAM)
    plain = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, folder / "program.py"]
    return subprocess.run(
        command, env=plain | environment, capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_past_and_then_mended(tmp_path, suffix):
    assert run(tmp_path) == ["2.0", "0"]
    [file] = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert run(tmp_path) == ["2.0", "0"]
    run(tmp_path)
    assert run(tmp_path) == ["2.0", "1"]


def test_it_starts_with_nowhere_to_keep_a_cache(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where each folder should be stops even root from writing
    assert run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["2.0", "0"]


@kernel
def first(values: Floats) -> float:
    return values[0]


def test_after_the_warm_up_no_call_can_start_a_compilation():
    warm_up()
    assert first.compiled is not None
    with pytest.raises(TypeError, match="No matching definition"):
        first(np.ones(2, dtype=np.float32))


def test_a_change_to_a_shared_function_in_another_file_is_compiled_in_and_announced(tmp_path):
    shared = "from grouser.common.jit import lean\n@lean\ndef half(x):\n    return x / {}\n"
    program = PROGRAM.replace("values[0] + values[1]", "shared.half(values[0])")
    (tmp_path / "program.py").write_text("import shared\n" + program)

    def outcome(divisor):
        (tmp_path / "shared.py").write_text(shared.format(divisor))
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py"], capture_output=True, text=True
        )
        return done.stdout.split()[0], "compiling" in done.stderr

    assert [outcome(2), outcome(2), outcome(4.0)] == [("0.5", True), ("0.5", False), ("0.25", True)]
