"""Modules that have moved still import by their old paths, and our own code uses none of those."""

import ast
import re
import subprocess
import sys

import pytest

from grouser._moved import MOVED, new_path
from tests.support.files import ROOT, sources


def in_a_fresh_process(code):
    return subprocess.check_output([sys.executable, "-P", "-c", code], text=True, timeout=300)


def test_each_old_path_gives_the_very_module_and_no_file_is_loaded_twice():
    inside_folders = ["supervisor.cli.main", "hardware.canbus.marsokhod.frames"]
    pairs = [(f"grouser.{old}", new_path(f"grouser.{old}")) for old in (*MOVED, *inside_folders)]
    code = f"""
import sys
from importlib import import_module
for old, new in {pairs}:
    assert import_module(old) is import_module(new), old
    assert import_module(new).__spec__.name == new
ours = {{module for name, module in sys.modules.items() if name.startswith("grouser")}}
print(len(ours) - len({{module.__file__ for module in ours}}))
"""
    assert in_a_fresh_process(code) == "0\n"


def test_nothing_is_loaded_until_an_old_path_is_asked_for():
    code = "import sys, grouser; print(sorted(n for n in sys.modules if n.startswith('grouser')))"
    assert in_a_fresh_process(code) == "['grouser', 'grouser._moved']\n"


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError, match=r"grouser\.supervisor\.cli\.nothing"):
        __import__("grouser.supervisor.cli.nothing")


def test_our_own_code_uses_no_old_path():
    used = []
    for path in (*sources(), *ROOT.glob("tests/*/*.py"), *ROOT.glob("benchmarks/*.py")):
        if path.name not in ("_moved.py", "test_old_paths.py"):  # code in strings counts too
            dotted = re.findall(r"grouser\.[\w.]+", path.read_text().replace(" import ", "."))
            used += [(path.name, name) for name in dotted if new_path(name)]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                above = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                used += [(path.name, a.name) for a in node.names if new_path(above + a.name)]
    assert used == []
