"""The config in force: what a reload may change, and what is wrong with the file."""

from bellyband_daemon.config.root import Config
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.monitor.ward import Ward

CUT_OFF = (
    "it names no patient and no bed, as if it were cut off. To discharge the last patient, "
    "turn their [[patients]] block into [[beds]] with only its id, or put `patients = []` on the "
    "file's first line"
)
_NEED_A_RESTART = ("box", "estimator", "journal", "recording", "metrics")
_NOBODY_MONITORED = "Nobody is monitored: the box needs [[readers]], and a patient"


class Settings:
    """`fallback` says why the file could not be used, if `config` is the last good one."""

    def __init__(self, config: Config, fallback: str | None = None) -> None:
        self.config = config
        self.fault = fallback and _fault("The last good config is in use", fallback)
        self.notes: dict[str, str] = {}
        """Warnings, by what they are about."""

    def offer(self, offered: Config | Exception) -> bool:
        """Take all that can change without a restart. False if the old config stays."""
        if isinstance(offered, Exception) or offered.may_be_cut_from(self.config):
            cause = str(offered) if isinstance(offered, Exception) else CUT_OFF
            self.fault = _fault("The new config was refused, and the old one stays", cause)
            return False
        kept = {name: getattr(self.config, name) for name in _NEED_A_RESTART}
        kept["box"] = kept["box"].model_copy(update={"ward_commands": offered.box.ward_commands})
        self.notes.pop("reload", None)
        if changed := [f"[{name}]" for name in kept if getattr(offered, name) != kept[name]]:
            self.notes["reload"] = f"Changes to {', '.join(changed)} wait for a restart"
        self.config, self.fault = offered.model_copy(update=kept), None
        return True

    def alarm(self, ward: Ward) -> str | None:
        """The message for a `config_fault` alarm, or None."""
        conflicts = "; ".join(ward.plan.conflicts)
        return self.fault or (
            _fault("Part of the config is not used", conflicts) if conflicts else None
        )

    def warnings(self, ward: Ward) -> list[str]:
        idle = not (self.config.readers and (ward.beds or ward.records or self.config.beds))
        found = (self.alarm(ward), *self.notes.values(), *ward.plan.overruled[:8])
        return [*filter(None, found), *[_NOBODY_MONITORED] * idle]


def _fault(effect: str, cause: str) -> str:
    return f"{effect}: {printable(' '.join(cause.split()), 400)}"
