"""Seeded, overlapping faults over a simulated ward: `python -m benchmarks.chaos`.

The daemon, Mosquitto and the sockets are real. It checks that every alarm change reached a
subscriber, in order, that no patient went 6 s with neither a tick nor an alarm while the broker was
up, and that a real ward view sounded for every apnea. The seed fixes the faults; their timing
against the ticks varies from run to run.
"""

import argparse
import asyncio
import json
import logging
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.host.logs import configure_logging
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator, Fault
from bellyband_daemon.simulation.radio import simulate_ward
from benchmarks.chaos_ward import ACCOUNTS, Saboteur, Screen, Supervisor
from tests.support.box import box_settings
from tests.support.mosquitto import Mosquitto, Subscriber, until, write_passwords

READERS, BEDS_PER_READER = 4, 2
SILENCE_LIMIT_S = 6.0
APNEA_S, APNEA_PERIOD_S = 20.0, 60.0
CALM_S = 15.0
"""Before the first fault."""

APNEA_DELAY_S = 10.0
DEATHS = ("daemon_killed", "daemon_stuck", "crash_loop", "killed_with_a_broken_config")
SAYS_UNMONITORED = {"apnea", "signal_lost", "signal_poor", "pipeline_fault", "duplicate_box"}
SAYS_UNMONITORED |= {"reader_offline", "antenna_fault"}
LANES = {  # Faults of one lane follow one another after a mean rest; lanes overlap.
    "broker": (18, ["broker_killed", "broker_frozen", "broker_refuses_password"]),
    "daemon": (22, [*DEATHS, "daemon_stalled", "journal_damaged", "disk_full"]),
    "stages": (25, ["stage_throws", "stage_nan"]),
    "others": (5, ["reload", "bad_reload", "cut_off_reload", "bad_request", "oversized_requests"]),
    "ward": (20, ["band_changed", "bed_turned_over", "ward_view_restarted"]),
    "site": (60, ["second_box", "host_clock_steps"]),
    **{reader: (16, list(Fault)) for reader in range(READERS)},
}


class Planned(NamedTuple):
    start_s: float
    duration_s: float
    lane: str | int
    name: str


def plan_faults(count, seed):
    """Each lane deals its faults like cards, so that every kind comes up."""
    chance, plan = random.Random(seed), []
    for lane, (rest_s, names) in LANES.items():
        t_s = CALM_S
        for name in (n for _ in range(count) for n in chance.sample(names, len(names))):
            t_s += chance.uniform(0.1, 1.9) * rest_s
            plan.append(Planned(t_s, chance.uniform(0.5, 9), lane, name))
            t_s += plan[-1].duration_s
    return sorted(plan, key=lambda fault: fault.start_s)[:count]


def patient(bed, duration_s, seed):
    calm = presets.patient("calm", bed, duration_s, seed)
    segments = [calm.segments[0]]
    for start_s in range(25 + 7 * bed, int(duration_s - APNEA_S), int(APNEA_PERIOD_S)):
        segments += [(start_s, 0), (start_s + APNEA_S, calm.segments[0][1])]
    return replace(calm, segments=tuple(segments))


async def play_lane(faults, began_s, saboteur, readers):
    for fault in faults:
        await asyncio.sleep(began_s + fault.start_s - time.time())
        if isinstance(fault.name, Fault):
            readers[fault.lane].inject(fault.name, fault.duration_s)
            await asyncio.sleep(fault.duration_s)
        else:
            await getattr(saboteur, fault.name)(fault.duration_s, random.Random(fault.start_s))


def undelivered(raised, messages):
    """The alarm changes that never arrived, and how many first arrived out of order."""
    alarms = [m.payload for m in messages if "/alarms/" in m.topic and m.payload]
    ours = {(change["seq"], change["id"]) for change in raised}
    arrived = dict.fromkeys(key for a in alarms if (key := (a["seq"], a["id"])) in ours)
    missing = [change for change in raised if (change["seq"], change["id"]) not in arrived]
    return missing, sum(later <= earlier for (earlier, _), (later, _) in pairwise(arrived))


def silences(patient_id, messages, excused, began_s, ended_s):
    """Each (length, start) without a rate or an alarm of this patient, outside `excused` spans.

    The box's offline status is the alarm for all its patients, until it is online again.
    """
    spans, offline_since_s = [(began_s, began_s), (ended_s, ended_s), *excused], None
    for message in messages:
        if message.topic.endswith("/status"):
            if offline_since_s:
                spans.append((offline_since_s, message.time_s))
            offline_since_s = None if message.payload["online"] else message.time_s
        elif f"/{patient_id}/alarms/" in message.topic or f"/{patient_id}/rate" in message.topic:
            spans.append((message.time_s, message.time_s))
    covered_s = began_s
    for start_s, end_s in sorted(spans):
        if start_s > covered_s:
            yield start_s - covered_s, covered_s - began_s
        covered_s = max(covered_s, end_s)


def false_apneas(raised, scenarios, play_began_s):
    """Episodes that began outside a simulated apnea and the 5 s after it."""
    episodes = {c["id"]: c for c in reversed(raised) if c["kind"] == "apnea"}
    false = []
    for onset in episodes.values():
        bed = int(onset["subject"].removeprefix("bed-")) - 1
        t_s = onset["time_s"] - play_began_s[bed // BEDS_PER_READER]
        pauses_s = [start_s for start_s, rate_bpm in scenarios[bed].segments if not rate_bpm]
        if not any(0 <= t_s - start_s <= APNEA_S + 5 for start_s in pauses_s):
            false.append(onset)
    return len(episodes), false


def how_heard(bed, reader, start_s, looks):
    """What the ward view had for this bed, from when its apnea alarm was due until the end."""
    due = [alarms for t_s, alarms in looks if APNEA_DELAY_S <= t_s - start_s <= APNEA_S]
    about = [
        alarm
        for alarms in due
        for alarm in alarms or ()
        if alarm["patient"] in (None, bed) and alarm["reader"] in (None, reader)
        if not alarm["acknowledged"] and not alarm["paused"]
    ]
    if any(alarm["kind"] == "apnea" for alarm in about):
        return "apnea"
    unmonitored = None in due or any(a["own"] or a["kind"] in SAYS_UNMONITORED for a in about)
    return "unmonitored" if unmonitored else "silent"


def report_apneas(scenarios, play_began_s, looks, ended_s):
    heard = Counter()
    for bed, scenario in enumerate(scenarios):
        zero_s, reader = play_began_s[bed // BEDS_PER_READER], f"r{bed // BEDS_PER_READER + 1}"
        for start_s in (zero_s + t_s for t_s, rate_bpm in scenario.segments if not rate_bpm):
            if looks[0][0] < start_s < ended_s - APNEA_S:
                heard[how := how_heard(f"bed-{bed + 1}", reader, start_s, looks)] += 1
                if how == "silent":
                    print(f"  silent: bed-{bed + 1}, from Unix time {start_s:.1f}")
    return verdict(
        heard["apnea"] and not heard["silent"],
        f"simulated apneas on the ward view: {heard['apnea']} as an apnea, "
        f"{heard['unmonitored']} as a patient not monitored, {heard['silent']} silent",
    )


def has_recovered(subscriber, since, beds):
    statuses = subscriber.find("/status", since, online=True)
    health = statuses[-1].payload["health"] if statuses else None
    return (
        health
        and not health["outbox_depth"]
        and all(reader["online"] for reader in health["readers"].values())
        and all(subscriber.find(f"/{bed}/rate", since, state="breathing") for bed in beds)
    )


async def run(folder, plan, seed):
    duration_s = plan[-1].start_s + 300
    scenarios = [patient(bed + 1, duration_s, seed) for bed in range(READERS * BEDS_PER_READER)]
    (folder / "secret").write_text(ACCOUNTS["box"])
    (folder / "nurse").write_text(ACCOUNTS["nurse"])
    passwords = write_passwords(folder / "passwords", ACCOUNTS)
    async with AsyncExitStack() as stack:
        readers = [
            await stack.enter_async_context(
                Emulator(simulate_ward(scenarios[first : first + BEDS_PER_READER]))
            )
            for first in range(0, len(scenarios), BEDS_PER_READER)
        ]
        broker = stack.enter_context(Mosquitto(folder, f"password_file {passwords}"))
        subscriber = Subscriber(broker.port, username="nurse", password=ACCOUNTS["nurse"])
        stack.enter_context(subscriber)
        account = {"username": "box", "password_file": "secret"}
        settings = box_settings(folder, broker.port, readers, scenarios, mqtt=account)
        beds = [bed["id"] for bed in settings["patients"]]
        supervisor = Supervisor(folder, settings)
        login = MqttConfig(port=broker.port, username="nurse", password_file=folder / "nurse")
        screen = Screen(login, folder / "review")
        saboteur = Saboteur(folder, settings, broker, subscriber, supervisor, screen)
        for job in (supervisor.run(), screen.run()):
            stack.callback(asyncio.create_task(job).cancel)

        await subscriber.wait("/rate")
        began_s = time.time()
        lanes = [[fault for fault in plan if fault.lane == lane] for lane in LANES]
        await asyncio.gather(*(play_lane(lane, began_s, saboteur, readers) for lane in lanes))
        since, recovered = len(subscriber.messages), False
        with suppress(AssertionError):
            recovered = await until(lambda: has_recovered(subscriber, since, beds), patience_s=90)
        ended_s = time.time()
        raised = list(map(json.loads, (folder / "raised.jsonl").read_text().split("\n")[:-1]))
        await asyncio.sleep(2)  # for the last of them to arrive
        play_began_s = [time.time() - reader.play_time_s for reader in readers]

    print(f"{len(plan)} faults in {ended_s - began_s:.0f} s, seed {seed}, {len(beds)} patients:")
    for name, count in sorted(Counter(str(fault.name) for fault in plan).items()):
        print(f"  {count:3} {name}")
    apneas, false = false_apneas(raised, scenarios, play_began_s)
    print(f"apnea alarms: {apneas}, of which {len(false)} outside a simulated apnea")
    print(f"most descriptors that the daemon held: {supervisor.most_descriptors}")
    checks = [
        report_apneas(scenarios, play_began_s, screen.looks, ended_s),
        report_delivery(raised, subscriber.messages),
        report_silence(beds, subscriber.messages, saboteur, began_s, ended_s),
        verdict(recovered, "every reader, patient and the outbox recovered with no operator"),
        verdict(
            not supervisor.unprovoked_exits, f"unprovoked exits: {supervisor.unprovoked_exits}"
        ),
    ]
    return all(checks)


def report_delivery(raised, messages):
    missing, disordered = undelivered(raised, messages)
    for change in missing[:10]:
        print(f"  never arrived: {change}")
    return verdict(
        raised and not missing and not disordered,
        f"alarm changes: {len(raised)} raised, {len(missing)} lost, {disordered} out of order",
    )


def report_silence(beds, messages, saboteur, began_s, ended_s):
    down = saboteur.broker_down
    length_s, at_s, bed = max(
        (*silence, bed)
        for bed in beds
        for silence in silences(bed, messages, down, began_s, ended_s)
    )
    return verdict(
        length_s < SILENCE_LIMIT_S,
        f"longest silence with the broker up: {length_s:.1f} s ({bed}, from {at_s:.0f} s)",
    )


def verdict(passed, text):
    print(f"{'pass' if passed else 'FAIL'}  {text}")
    return bool(passed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=between(1, 10_000), default=220)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder for the logs")
    args = parser.parse_args()
    configure_logging(logging.ERROR)
    plan = plan_faults(args.faults, args.seed)
    print(f"This takes about {plan[-1].start_s / 60 + 0.5:.0f} minutes.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        if args.keep:
            args.keep.mkdir(parents=True)
        return 0 if asyncio.run(run((args.keep or Path(scratch)).resolve(), plan, args.seed)) else 1


if __name__ == "__main__":
    sys.exit(main())
