"""The daemon's config file, and the last good copy that stands in for a broken one."""

import asyncio
import contextlib
import os
import tomllib
from collections import ChainMap
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import UserError, missing_extra
from bellyband_daemon.host.config_file import MAX_CHARS, load_config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.host.state_dir import state_directory
from bellyband_daemon.host.text_files import read_text
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.service.settings import CUT_OFF

_FILE_NAME = "last-good-config.json"

log = structlog.get_logger()


class _Copy(BaseModel):
    version: Literal[1] = 1
    path: Path
    config: Config


class ConfigSource:
    def __init__(self, path: Path) -> None:
        self.reload_asked = asyncio.Event()
        self.fault: str | None = None
        """Why `first` gave the last good config, if it did."""
        self._path = path

    def read(self) -> Config:
        """Raises `UserError` for anything that would stop a start."""
        return _usable(load_config(self._path))

    def first(self) -> Config:
        """The config to start with. The file's mistake is raised only if no copy can stand in."""
        try:
            config = self.read()
        except UserError as error:
            if not (good := self._last_good(self._salvaged_box())):
                raise
            self.fault = str(error)
            return good
        good = self._last_good(config.box) if config.may_be_cut_off else None
        if good and config.may_be_cut_from(good):
            self.fault = CUT_OFF
            return good
        return config

    def keep(self, config: Config) -> None:
        """Make this the last good config. It holds the paths of secrets, and none of them."""
        path = state_directory(config.box) / _FILE_NAME
        copy = _Copy(version=1, path=self._path.absolute(), config=config)
        body = copy.model_dump_json(exclude_unset=True).encode()
        with contextlib.suppress(OSError):
            if path.read_bytes() == body:
                return
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with path.with_suffix(".part").open("wb") as draft:
                draft.write(body)
                draft.flush()
                os.fsync(draft.fileno())
            path.with_suffix(".part").replace(path)
        except OSError as error:
            log.warning("cannot keep a copy of the config", path=str(path), cause=error.strerror)

    def _last_good(self, box: BoxConfig) -> Config | None:
        with contextlib.suppress(UserError, ValueError):
            copy = _Copy.model_validate_json(read_text(state_directory(box) / _FILE_NAME))
            if copy.path == self._path.absolute():
                return _usable(copy.config)
        return None

    def _salvaged_box(self) -> BoxConfig:
        """Enough of a broken file to find the state directory, read one line at a time."""
        lines: list[dict[str, object]] = []
        with contextlib.suppress(UserError):
            for line in read_text(self._path, MAX_CHARS).splitlines():
                with contextlib.suppress(ValueError, RecursionError):
                    lines.append(tomllib.loads(line.replace("\xa0", " ")))
        start = lines.index({"box": {}}) if {"box": {}} in lines else 0
        found = ChainMap(*lines[start:])  # of several ids, the first after [box] is the box's
        folder = found.get("state_dir")
        state_dir = (
            self._path.absolute().parent / os.path.expanduser(str(folder)) if folder else None
        )
        return BoxConfig.model_construct(id=str(found.get("id")), state_dir=state_dir)


def _usable(config: Config) -> Config:
    Broker(config.mqtt)
    load_model(config.estimator)
    if config.metrics.enabled:
        require_metrics()
    return config


def require_metrics() -> None:
    try:
        import bellyband_daemon.service.metrics  # noqa: F401
    except ImportError:
        raise missing_extra("metrics") from None
