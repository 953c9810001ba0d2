"""The cache of machine code, tried on a kernel that compiles in a moment."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dsim.engines import kernel_cache
from dsim.engines.compiled import inline, kernel
from tests.helpers import ROOT


def double(x):
    x[0] *= 2


def was_loaded(dtype=float):
    """Call the kernel as a new process would, and tell whether its code came from the cache."""
    fresh, x = kernel(double), np.array([21], dtype)
    fresh(x)
    assert x[0] == 42
    return bool(fresh._dispatcher.stats.cache_hits)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_folder", kernel_cache._folder.__wrapped__)


def flip_a_bit_of_the_code(content):
    at = content.index(b"double", len(content) // 2)
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[: len(x) // 2], flip_a_bit_of_the_code]
)
def test_a_damaged_file_is_compiled_again_and_replaced(tmp_path, damage):
    assert [was_loaded(), was_loaded()] == [False, True]
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    assert [was_loaded(), was_loaded()] == [False, True]


def test_code_for_other_arguments_is_never_run(tmp_path):
    assert not was_loaded(float) and not was_loaded(int)
    first, second = tmp_path.rglob("*.nbc")
    one, other = first.read_bytes(), second.read_bytes()
    first.write_bytes(other)
    second.write_bytes(one)
    assert not was_loaded(float) and not was_loaded(int)


def test_a_file_that_cannot_be_written_does_not_stop_the_run(tmp_path):
    assert not was_loaded()
    (path,) = tmp_path.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    assert not was_loaded() and not list(tmp_path.rglob("*.partial"))


def test_each_kind_of_processor_has_a_folder_which_other_processes_load(tmp_path):
    def in_a_process(**variables):
        program = f"from {__name__} import was_loaded; print(was_loaded())"
        words = [sys.executable, "-c", program]
        return subprocess.check_output(words, cwd=ROOT, env=os.environ | variables, text=True)

    assert not was_loaded()
    assert in_a_process() == "True\n"
    assert in_a_process(NUMBA_CPU_NAME="generic") == "False\n"
    assert len(list((tmp_path / "kernels").iterdir())) == 2


@inline
def twice(value):
    return 2 * value


def by_a_part(x):
    x[0] = twice(x[0])


def test_a_kernel_is_kept_with_the_parts_that_it_calls():
    for is_cached in (False, True):
        fresh, x = kernel(by_a_part), np.array([21.0])
        fresh(x)
        assert x[0] == 42 and bool(fresh._dispatcher.stats.cache_hits) == is_cached
