"""Build the package for ARM Linux or for Windows, and run its tests under qemu or Wine.

``tox -e arm`` and ``tox -e windows`` call this, from the root of the checkout. It needs no root,
but Debian's programs must be there; it says which. All that it fetches is kept in its folder.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
PYTHON = "3.11"  # that of Debian 12, and the oldest that the wheel serves
LIMITED_API = "-DPy_LIMITED_API=0x030B0000"
TEST_TOOLS = ["pytest", "pytest-xdist", "pytest-doctestplus", "hypothesis", "h5py"]
# The tests whose outcome could depend on the processor or the system.
TESTS = ["tests/kernels", "tests/test_frozen.py", "tests/io", "tests/cli"]
TESTS += ["tests/readers/test_unpacking.py", "tests/pipeline/test_large_results.py"]


def run(*command, **keywords):
    subprocess.run([str(part) for part in command], check=True, **keywords)


class Arm:
    """Debian's Python for 64-bit ARM, run by qemu."""

    programs = "qemu-aarch64-static", "aarch64-linux-gnu-gcc", "apt-get"
    remedy = "install Debian's qemu-user-static, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross"
    wheels = "manylinux_2_28_aarch64", "manylinux2014_aarch64"
    requirements = ()
    suffix = ".abi3.so"

    def __init__(self, folder):
        self.root = folder / "root"
        self.site = self.root / "usr/lib/python3/dist-packages"
        self.python = self.root / "usr/bin/python3"

    def install_python(self):
        apt = self.root / "apt"
        for name in "lists/partial", "archives/partial":
            (apt / name).mkdir(parents=True)
        (apt / "status").touch()
        settings = {
            "APT::Architecture": "arm64",
            "APT::Architectures::": "arm64",
            "Dir::State": apt,
            "Dir::State::status": apt / "status",
            "Dir::Cache": apt,
            "Debug::NoLocking": "true",
        }
        apt_get = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
        run(*apt_get, "update")
        packages = f"python{PYTHON}", f"libpython{PYTHON}-dev", "libstdc++6"
        run(*apt_get, "install", "--download-only", "--no-install-recommends", *packages)
        for package in apt.glob("archives/*.deb"):
            run("dpkg", "-x", package, self.root)
        shutil.rmtree(apt)
        # The tests start processes from sys.executable, which must therefore be this script.
        real = f"{self.python}{PYTHON.removeprefix('3')}"
        self.python.write_text(
            f'#!/bin/sh\nexec qemu-aarch64-static -L "{self.root}" -0 "$0" "{real}" "$@"\n'
        )
        self.python.chmod(0o755)

    def compiler(self):
        headers = self.root / "usr/include"
        includes = "-I", headers / f"python{PYTHON}", "-idirafter", headers
        return ["aarch64-linux-gnu-gcc", "-fPIC", *includes]

    def libraries(self):
        return []

    def interpreter(self):
        return [self.python]


class Windows:
    """The Python of conda-forge for 64-bit Windows, run by Wine."""

    programs = "wine", "x86_64-w64-mingw32-gcc", "micromamba"
    remedy = "install Debian's wine, wine64 and gcc-mingw-w64-x86-64-win32, and micromamba"
    wheels = ("win_amd64",)
    # NumPy 1 is the harder case, since its default integer has 32 bits there. pip does not see that
    # pytest needs colorama on Windows, so that is named.
    requirements = "numpy<2", "colorama"
    suffix = ".pyd"

    def __init__(self, folder):
        self.root = folder / "root"
        self.site = self.root / "Lib/site-packages"
        os.environ.update(
            WINEPREFIX=str(folder / "wine"),
            WINEDEBUG="-all",
            WINEDLLOVERRIDES="ucrtbase=n,b",  # Wine's own C library lacks what NumPy needs
        )

    def install_python(self):
        target = "--prefix", self.root, "--platform", "win-64"
        run("micromamba", "create", "-qy", *target, "-c", "conda-forge", f"python={PYTHON}")
        run("wine", "winecfg", "-v", "win10")

    def compiler(self):
        headers = self.root / "include"
        return ["x86_64-w64-mingw32-gcc", "-static-libgcc", "-DMS_WIN64", "-I", headers]

    def libraries(self):
        return [self.root / "python3.dll"]

    def interpreter(self):
        return ["wine", self.root / "python.exe"]


def prepare(platform):
    """Fetch Python and the dependencies, unless that has been done for these same ones."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = [*project["dependencies"], *TEST_TOOLS, *platform.requirements]
    record = platform.root / "installed.txt"
    if record.exists() and record.read_text("utf-8").splitlines() == wanted:
        return
    shutil.rmtree(platform.root, ignore_errors=True)
    platform.install_python()
    foreign = [f"--platform={tag}" for tag in platform.wheels]
    foreign += ["--python-version", PYTHON, "--only-binary=:all:"]
    run(sys.executable, "-m", "pip", "install", "-qq", "--target", platform.site, *foreign, *wanted)
    record.write_text("\n".join(wanted), "utf-8")


def build(platform):
    """Copy the package into that Python, and compile its kernels as a real build would."""
    package = platform.site / "voronoibin"
    shutil.rmtree(package, ignore_errors=True)
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "*.c", "__pycache__")
    shutil.copytree(CHECKOUT / "voronoibin", package, ignore=ignored)
    setup = runpy.run_path(package / "setup_package.py")

    def compile_one(extension):
        source = Path(extension.sources[0])
        flags = "-shared", "-O3", "-fwrapv", LIMITED_API, *extension.extra_compile_args
        output = source.with_suffix(platform.suffix)
        run(*platform.compiler(), *flags, source, *platform.libraries(), "-o", output)

    with chdir(platform.site), ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, setup["get_extensions"]()))


def test(platform, folder, arguments):
    """Run pytest on a copy of the tests, so that it cannot import the checkout's package."""
    work = folder / "work"
    shutil.rmtree(work, ignore_errors=True)
    for name in "tests", "benchmarks", "docs":
        shutil.copytree(CHECKOUT / name, work / name)
    for name in "pyproject.toml", "CITATION.cff":
        shutil.copy(CHECKOUT / name, work)
    command = [*platform.interpreter(), "-m", "pytest", "-n", "auto", *(arguments or TESTS)]
    # Python under Wine cannot start unless its input and output are pipes.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=work, **pipes) as process:
        while text := process.stdout.read1():
            os.write(sys.stdout.fileno(), text)
    return process.returncode


def main():
    platforms = {"arm": Arm, "windows": Windows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=platforms)
    parser.add_argument("folder", type=Path)
    parser.add_argument("pytest", nargs=argparse.REMAINDER, help="in place of the usual tests")
    args = parser.parse_args()
    folder = args.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    platform = platforms[args.platform](folder)
    if missing := [name for name in platform.programs if not shutil.which(name)]:
        sys.exit(f"{', '.join(missing)} cannot be found; {platform.remedy}")
    prepare(platform)
    build(platform)
    sys.exit(test(platform, folder, args.pytest))


if __name__ == "__main__":
    main()
