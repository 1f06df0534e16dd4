"""The steps to install or upgrade. Their order lets a run that was cut short be run again."""

import re

from bellyband_daemon.errors import UserError
from bellyband_daemon.setup import shipped
from bellyband_daemon.setup.accounts import plan_accounts
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.merge import merge
from bellyband_daemon.setup.plan import Plan
from bellyband_daemon.setup.shipped import (
    ACL,
    BRIDGE,
    BROKER,
    BROKER_UNIT,
    DAEMON,
    SERVICES,
    SOUNDER,
    USERS,
)
from bellyband_daemon.setup.site import Answers, Site, is_new

_TIME_KEEPERS = ("chronyd", "ntpd", "openntpd", "ptp4l")


class Installation:
    def __init__(self, machine: Machine, site: Site, answers: Answers) -> None:
        self._machine, self._site, self._answers = machine, site, answers
        self._record = shipped.read_record(machine)
        self._program = shipped.program_path(machine)
        self._fingerprint = shipped.program_fingerprint()
        self._shipped_texts: dict[str, str] = {}
        self.plan = Plan(notes=list(site.notes))
        self.running = [service for service in SERVICES if self._is_to_run(service)]

        if SOUNDER in self.running and machine.is_live and not machine.has_sound_card():
            self.plan.notes.append("No sound card was found: plug in a speaker for the sounder.")
        self._add_packages()
        self._add_command()
        if self._add_file(USERS):
            self.plan.add("create the services' users", machine.create_users, USERS.path)
        units = [*(service.unit for service in SERVICES), *[BROKER_UNIT] * site.has_broker]
        changed_units = [unit for unit in units if self._add_file(unit)]
        if changed_units and machine.is_live:
            self.plan.add("have systemd read the units", machine.systemctl, "daemon-reload")
        if site.has_broker:
            self._add_broker()
        self._add_services(changed_units)
        self._add_record()

    def _is_to_run(self, service: shipped.Service) -> bool:
        if service not in self._site.configs:
            return False
        if (wish := self._answers.wish(service)) is not None:
            return wish
        is_fresh = service in self._site.new_texts or not self._machine.has(service.unit.path)
        if service is DAEMON or is_fresh or self._machine.is_enabled(service.name):
            return True
        self.plan.notes.append(f"{service.name} was turned off, and stays off.")
        return False

    def _add_packages(self) -> None:
        machine = self._machine
        needs = {"kill": "procps"}  # `systemctl reload` runs it
        if self._site.has_broker:
            needs |= {"mosquitto": "mosquitto", "mosquitto_sub": "mosquitto-clients"}
        if SOUNDER in self.running:
            needs["aplay"] = "alsa-utils"
        packages = [name for program, name in needs.items() if not machine.has_program(program)]
        keeps_time = machine.has("/lib/systemd/systemd-timesyncd") or any(
            map(machine.has_program, _TIME_KEEPERS)
        )
        if is_new(machine) and not keeps_time:
            packages.append("systemd-timesyncd")
        if not packages or not machine.is_live:
            return
        if not machine.has_program("apt-get"):
            raise UserError(f"install these first, as there is no apt-get: {' '.join(packages)}")
        self.plan.add("refresh the list of packages", machine.run, "apt-get", "update")
        install = ("apt-get", "install", "--yes", "--no-remove", "--no-install-recommends")
        self.plan.add(f"install {', '.join(packages)}", machine.run, *install, *packages)

    def _add_command(self) -> None:
        link = shipped.COMMAND_LINK
        if not self._machine.has(link):
            words = f"link {link} to {self._program}"
            self.plan.add(words, self._machine.link, link, self._program)

    def _add_broker(self) -> None:
        machine, plan = self._machine, self.plan
        must_reload = plan_accounts(plan, machine, self._site, list(self._answers.ward))
        must_reload |= self._add_file(ACL)
        must_restart = self._add_file(BROKER) or not machine.has(shipped.RECORD)
        if self._site.box and "bellyband/" in (machine.read(BRIDGE.path) or ""):
            must_restart |= self._add_file(BRIDGE)
        else:  # a bridge that is added later will be a copy of this release's
            self._shipped_texts[BRIDGE.path] = BRIDGE.text()
        if not machine.is_enabled("mosquitto"):
            plan.add("start mosquitto at boot", machine.systemctl, "enable", "mosquitto")
        if machine.is_live and (must_restart or not machine.is_active("mosquitto")):
            plan.add("restart mosquitto", machine.systemctl, "restart", "mosquitto")
        elif machine.is_live and must_reload:
            plan.add("reload mosquitto", machine.systemctl, "reload", "mosquitto")

    def _add_services(self, changed_units: list[shipped.ShippedFile]) -> None:
        machine, plan = self._machine, self.plan
        for service in SERVICES:
            name, is_enabled = service.name, machine.is_enabled(service.name)
            if service in self.running and not is_enabled:
                plan.add(f"start {name} at boot", machine.systemctl, "enable", name)
            if self._answers.wish(service) is False and (is_enabled or machine.is_active(name)):
                plan.add(f"turn {name} off", machine.turn_off, name)
        for service, text in self._site.new_texts.items():
            plan.add(f"write {service.config}", machine.write, service.config, text)
        is_upgrade = self._fingerprint != self._record.program
        for service in SERVICES if machine.is_live else ():
            name, is_active = service.name, machine.is_active(service.name)
            if is_active and self._answers.wish(service) is not False:
                if is_upgrade or service.unit in changed_units or service in self._site.new_texts:
                    gap = ", which stops monitoring for some seconds" * (service is DAEMON)
                    plan.add(f"restart {name}{gap}", machine.systemctl, "restart", name)
            elif service in self.running:
                plan.add(f"start {name}", machine.systemctl, "start", name)

    def _add_file(self, file: shipped.ShippedFile) -> bool:
        """Says whether the program that reads the file may not have seen it as it will be."""
        machine, plan, path = self._machine, self.plan, file.path
        text = self._shipped_texts[path] = file.text(self._program)
        installed = self._record.files.get(path, text)
        is_outdated = self._record.files.get(path) != text
        if file is BRIDGE and self._site.box:
            installed, text = (shipped.for_box(t, self._site.box) for t in (installed, text))
        if machine.path(path).is_symlink():
            plan.notes.append(f"{path} is a link, and is left alone: keep it up to date yourself.")
            return is_outdated
        source = path if machine.has(path) else file.set_aside
        found = machine.read(source)
        if found is None:
            plan.add(f"write {path}", machine.write, path, text, file.private_to)
            return True
        if re.search("\0|\r(?!\n)", found):
            raise UserError(f"{source} is UTF-16, or its lines end in CR: save it as plain UTF-8")
        if "bellyband" not in found.lower():
            raise UserError(f"{source} is not Bellyband's file of that name: rename it")
        merged = merge(installed, found, text, file.syntax)
        plan.notes += [
            f"In {path} your own setting stays, where this release has: {setting}"
            for setting in merged.passed_over
        ]
        if source != path:
            plan.add(f"bring back your edits from {source}", machine.rename, source, path)
        if merged.text == found:
            return is_outdated or source != path
        if found == installed:
            plan.add(f"update {path}", machine.write, path, merged.text)
        else:
            copy = f"{path}.before-setup"
            plan.add(f"copy {path} to {copy}", machine.write, copy, found, like=path)
            plan.add(f"update {path}, keeping your edits", machine.write, path, merged.text)
        return True

    def _add_record(self) -> None:
        """Last of all: until it is written, another run takes the restarts to be still due."""
        files = self._record.files | self._shipped_texts
        record = shipped.Record(program=self._fingerprint, files=files)
        if record != self._record:
            words = f"note what was installed in {shipped.RECORD}"
            self.plan.add(words, self._machine.write, shipped.RECORD, record.model_dump_json())
