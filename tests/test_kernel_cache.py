"""The cache of compiled kernels, on what it takes from numba and on disks that fail."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest

import bio2if
from bio2if.files.cache import cache_folder
from bio2if.runtime import kernel_cache
from support import published

TOY = """
import sys
from bio2if.runtime.compiling import kernel

@kernel
def halved(x):
    return x // 2

values = [halved(x) for x in (7, 7.5)]
print(*values, len(halved.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""


FOLDERS = """
import importlib, pathlib, sys
import bio2if
from bio2if.runtime import compiling

root = pathlib.Path(bio2if.__file__).parent
files = [file for file in sorted(root.rglob("*.py")) if b"\\n@kernel" in file.read_bytes()]
for file in files[:: int(sys.argv[1])]:
    importlib.import_module(".".join(file.relative_to(root.parent).with_suffix("").parts))
print(*sorted(compiling._digests.items()), sep="\\n")
"""


def test_each_kernel_has_the_same_folder_in_every_process():
    forward, backward = (
        subprocess.check_output([sys.executable, "-c", FOLDERS, order], text=True).splitlines()
        for order in ("1", "-1")
    )
    assert forward == backward
    assert any("fast.fixed_step" in line for line in forward)


def test_numba_is_a_version_that_the_cache_was_tried_with():
    assert kernel_cache.NUMBA_IS_TESTED


def test_an_entry_is_used_only_for_its_own_signature_and_only_whole(tmp_path):
    def run():
        environment = os.environ | {"BIO2IF_CACHE": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, tmp_path / "toy.py"], env=environment
        ).split()

    (tmp_path / "toy.py").write_text(TOY)
    assert run() == b"3 3.0 0 True".split()
    assert run() == b"3 3.0 2 False".split()  # and without the compiler's imports
    first, second = (tmp_path / "cache").rglob("*.nbc")
    content = first.read_bytes()
    second.write_bytes(content)
    first.write_bytes(content[:-200] + bytes(100) + content[-100:])
    assert run() == b"3 3.0 0 True".split()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_a_disk_without_locks_is_not_waited_for(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(time, "sleep", pytest.fail)
    with (
        kernel_cache._locked_if_possible(tmp_path / "lock"),
        kernel_cache._locked_if_possible(tmp_path / "lock"),
    ):
        pass


HOLDER = """
import sys, time
from bio2if.runtime.kernel_cache import _locked_if_possible

with _locked_if_possible(sys.argv[1]):
    print("held", flush=True)
    time.sleep(60)
"""


def test_a_lock_is_waited_for_until_its_holder_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_LOCK_TIMEOUT", 0.2)
    command = [sys.executable, "-c", HOLDER, tmp_path / "lock"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline() == b"held\n"
            start = time.monotonic()
            with kernel_cache._locked_if_possible(tmp_path / "lock"):
                assert time.monotonic() - start >= 0.2
        finally:
            holder.kill()
    monkeypatch.setattr(time, "sleep", pytest.fail)
    with kernel_cache._locked_if_possible(tmp_path / "lock"):
        pass


def test_the_folder_follows_the_environment(tmp_path, monkeypatch):
    for name in ("BIO2IF_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value, folder in (
        ("HOME", "home", "home/.cache/bio2if"),
        ("XDG_CACHE_HOME", "xdg", "xdg/bio2if"),
        ("NUMBA_CACHE_DIR", "numba", "numba"),
        ("BIO2IF_CACHE", "own", "own"),
    ):
        monkeypatch.setenv(name, str(tmp_path / value))
        assert cache_folder() == tmp_path / folder


def test_netcdf_is_written_where_flock_fails(tmp_path):
    (tmp_path / "none.c").write_text(
        "#include <errno.h>\nint flock(int file, int what) { errno = ENOLCK; return -1; }"
    )
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "none.so", "none.c"], cwd=tmp_path, check=True)
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    code = "from bio2if.files import netcdf, outputs as o; "
    code += "o.write_dataset(o.labelled_dataset({}, a=1), 'a.nc')"
    command = [sys.executable, "-c", f"{code}; print(netcdf.read_attributes('a.nc')['settings'])"]
    environment["LD_PRELOAD"] = str(tmp_path / "none.so")
    assert subprocess.check_output(command, cwd=tmp_path, env=environment) == b'{"a": 1}\n'


def test_a_cut_file_says_what_to_do(tmp_path):
    from bio2if.reduction.storage import write_neuron

    # A copy has no fast form, whatever other tests have done with the neuron.
    write_neuron(replace(published("gA47")), file := tmp_path / "cut.nc")
    file.write_bytes(file.read_bytes()[:20_000])
    with pytest.raises(bio2if.InputError, match=r"cut short.*copy it again"):
        bio2if.load(file)
