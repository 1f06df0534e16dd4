"""Reads a breathing-state model: the shipped one, or one that `bellyband train` wrote."""

import json
from pathlib import Path

from pydantic import ValidationError

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.errors import UserError
from bellyband_daemon.text_files import printable, read_text

SHIPPED_MODEL = Path(__file__).with_name("ensemble.json")
_REMEDY = "make one with `bellyband train`, or remove estimator.state.model_file"


def load_model(settings: EstimatorConfig) -> EnsembleModel:
    path = settings.state.model_file or SHIPPED_MODEL
    try:
        stored = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not JSON ({error}): {_REMEDY}") from None
    if not isinstance(stored, dict) or stored.get("format") != "bellyband-ensemble":
        raise UserError(f"{path} is not a Bellyband model: {_REMEDY}")
    if stored.get("version") != 1:
        version = printable(repr(stored.get("version"))[:20])
        raise UserError(f"{path} has model version {version}, but this release reads 1: upgrade")
    try:
        return EnsembleModel.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        where = printable(".".join(map(str, first["loc"])) or "the model")
        raise UserError(f"{path} is damaged ({where}: {first['msg']}): {_REMEDY}") from None
