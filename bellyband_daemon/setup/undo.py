"""The steps to take the services off a machine. Data, configs and passwords all stay."""

from bellyband_daemon.setup import shipped
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.obstacles import other_broker_files
from bellyband_daemon.setup.plan import Plan
from bellyband_daemon.setup.shipped import ACL, BROKER, BROKER_UNIT, DAEMON, SERVICES, USERS


def plan_undo(machine: Machine) -> Plan:
    plan, record = Plan(), shipped.read_record(machine)

    def remove(file: shipped.ShippedFile) -> None:
        path = file.path
        if not machine.has(path):
            return
        if machine.read(path) == record.files.get(path):
            plan.add(f"remove {path}", machine.path(path).unlink)
        else:
            words = f"move {path}, which you edited, to {file.set_aside}"
            plan.add(words, machine.rename, path, file.set_aside)

    services = [service for service in reversed(SERVICES) if machine.has(service.unit.path)]
    for service in services:  # the sounder first, or it would sound for the daemon
        effect = ": nobody is monitored from then on" * (service is DAEMON)
        plan.add(f"turn {service.name} off{effect}", machine.turn_off, service.name)
        remove(service.unit)
    remove(USERS)

    # Without its accounts, Mosquitto would let anyone on the machine read the retained alarms.
    is_ours = "bellyband" in (machine.read(BROKER.path) or "").lower()
    if is_ours and (others := other_broker_files(machine)):
        plan.notes.append(f"Mosquitto runs on with its accounts, for the sake of {others[0]}.")
    elif is_ours:
        plan.add("turn mosquitto off", machine.turn_off, "mosquitto")
        remove(ACL)
        remove(BROKER)
    remove(BROKER_UNIT)
    if plan.steps and machine.is_live:
        plan.add("have systemd forget the units", machine.systemctl, "daemon-reload")

    link = machine.path(shipped.COMMAND_LINK)
    program = shipped.program_path(machine)
    if link.is_symlink() and str(link.readlink()) == program:
        plan.add(f"remove {shipped.COMMAND_LINK}", link.unlink)
    if plan.steps:
        plan.notes.append(
            f"Kept: the data in /var/lib, the users that own it, and {shipped.CONFIG_FOLDER}. "
            f"`{program} setup` brings everything back."
        )
    return plan
