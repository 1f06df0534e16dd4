"""Compiles the kernel while the project is installed. All else is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

KERNEL = Path("bellyband_daemon", "kernel")
BUILDER = runpy.run_path(str(KERNEL / "compiler.py"))


class BuildWithKernel(build_py):
    def run(self) -> None:
        super().run()
        BUILDER["build"](KERNEL if self.editable_mode else self.build_lib / KERNEL)


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class ForThisPlatform(Distribution):
    def has_ext_modules(self) -> bool:
        return True


setup(
    cmdclass={"compiler.py": BuildWithKernel, "bdist_wheel": WheelForAnyPython},
    distclass=ForThisPlatform,
    # A box has no compiler, so pip borrows one for the length of the installation.
    setup_requires=[] if BUILDER["system_compiler"]() else ["ziglang>=0.14"],
)
