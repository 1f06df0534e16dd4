"""Breathing-state models on disk: the shipped one, and those that `bellyband train` writes."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.output_files import writing
from bellyband_daemon.host.text_files import printable, read_text

SHIPPED_MODEL = Path(__file__).parents[1] / "ensemble.json"
_FORMAT = "bellyband-ensemble"
_VERSION = EnsembleModel.model_fields["version"].default
_MOST_CHARS = 16_000_000  # indented by an editor, ours has about 5 million
_OF_THE_NETWORK = ("network", "network_say", "thresholds")
_REMEDY = "make one with `bellyband train`, or remove estimator.state.model_file"


def load_model(settings: EstimatorConfig) -> EnsembleModel:
    path = settings.state.model_file or SHIPPED_MODEL
    stored = _stored_model(path, _REMEDY)
    version = stored.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise UserError(
            f"{path} has model version {version}, but this release reads 1 to {_VERSION}: upgrade"
        )
    if version in (None, 1, 2):  # made for no network or for other clues, so ours stands in
        shipped = load_model(EstimatorConfig())
        stored |= {name: getattr(shipped, name) for name in ("version", *_OF_THE_NETWORK)}
    try:
        return EnsembleModel.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        where = printable(".".join(map(str, first["loc"])) or "the model")
        raise UserError(f"{path} is damaged ({where}: {first['msg']}): {_REMEDY}") from None


def check_writable(path: Path) -> None:
    """Refuse before training, not after, and never replace a file that is not a model."""
    if not path.parent.is_dir():
        raise UserError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists():
        _stored_model(path, "it was left as it is, so choose another name")


def save_model(model: EnsembleModel, path: Path) -> None:
    with writing(path) as file:
        file.write(model.model_dump_json() + "\n")


def _stored_model(path: Path, remedy: str) -> dict[str, Any]:
    try:
        stored = json.loads(read_text(path, _MOST_CHARS))
    except (ValueError, RecursionError) as error:
        raise UserError(
            f"{path} is not a Bellyband model, as it is not JSON ({error}): {remedy}"
        ) from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise UserError(f"{path} is not a Bellyband model: {remedy}")
    return stored
