"""The invariant. It compares the ward view's JSON with what the babies are really doing."""

import asyncio
import json
import math
from collections import Counter, defaultdict
from typing import NamedTuple

from tests.support.hospital.clock import now_s

APNEA_S = 20.0
LOOK_EVERY_S = 0.5
"""As often as the page asks."""
ON_TIME_S = 2.0
"""Past the apnea delay, when nothing is wrong with the equipment."""
QUIET_S = 10.0
"""The longest silence under faults. One can hide another: a reader that is lost takes 4 s to
alarm, and a broker that freezes just before then takes 4.5 s more."""
UNSURE_S = 20.0 + QUIET_S
SETTLED_S = 15.0
"""After the last fault, by when the ward view must show the very apnea alarm."""
_UNSAVED_S = 0.1
"""A change that is this new may die with the daemon, as it has reached neither disk nor broker."""
_REMINDER_S = {"high": 60.0, "medium": 600.0}
_SAYS_UNMONITORED = {
    *("apnea", "signal_lost", "signal_poor", "pipeline_fault"),
    *("reader_offline", "duplicate_box", "patient_removed"),
}


class Breach(NamedTuple):
    check: str
    at_s: float
    detail: str


class Checks:
    def __init__(self, site):
        self._site = site
        self.breaches, self.counts = [], Counter()
        self.worst_s = defaultdict(float)
        """By check, the longest that it has had to wait."""
        self.faults_active, self.calm_since_s = 0, 0.0
        self._since_s, self._unsent, self._stays = {}, {}, {}
        self._last_seq, self.disk_bad_s, self._twin_s = 0, -math.inf, -math.inf
        self._excused_s = {}
        site.box.on_change, site.box.on_death = self._note_change, self._note_death
        site.box.broker.on_accepted = self._note_accepted

    async def watch(self):
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            self._look(self._site, now_s())

    def excuse_unsent(self):
        """They are gone with the only disk that had them."""
        self.counts["changes lost with a disk"] += len(self._unsent)
        self._unsent.clear()

    def restart_timers(self):
        """A spare box cannot know when anyone last breathed."""
        self._excused_s = dict.fromkeys(self._site.babies, now_s())

    def note_damage(self):
        """A daemon that runs writes its outbox anew. One that is down has only the file."""
        self.disk_bad_s = now_s()
        if not self._site.box.process:
            self.excuse_unsent()

    def conclude(self):
        """After a long calm, with everyone breathing."""
        site = self._site
        for _, change in self._unsent.values():
            self._breach("change lost", f"{change.kind} {change.seq}: {change.message}")
        held = {(a.id, a.active, a.acknowledged) for a in site.box.station.ward.open_alarms()}
        shown = {
            (a["id"] or a["title"], a["active"], a["acknowledged"]) for a in site.screen["alarms"]
        }
        if held != shown:
            self._breach("recovery", f"the box has {held}, and the ward view {shown}")
        for baby in site.babies.values():
            if site.tile(baby.bed).get("rate_bpm") != baby.rate_bpm:
                self._breach("recovery", f"{baby.bed} shows {site.tile(baby.bed).get('words')}")

    def _look(self, site, t_s):
        screen = site.screen = site.display.screen()
        if self.faults_active:
            self.calm_since_s = t_s
        if site.twin:
            self._twin_s = t_s
        waits = {}
        if screen:
            self.counts["looks"] += 1
            self.counts["looks with an alarm of the view's own"] += any(
                a["own"] for a in screen["alarms"]
            )
            for baby in site.babies.values():
                waits |= {
                    (check, baby.bed): (limit_s, detail)
                    for check, limit_s, detail in self._wrongs(baby, site.tile(baby.bed), t_s)
                }
        self._since_s = {key: self._since_s.get(key, t_s) for key in waits}
        for key, (limit_s, detail) in waits.items():
            waited_s = t_s - self._since_s[key]
            self.worst_s[key[0]] = max(self.worst_s[key[0]], waited_s)
            if limit_s <= waited_s < limit_s + LOOK_EVERY_S:
                self._breach(key[0], f"{key[1]}: {detail}")

    def _wrongs(self, baby, tile, t_s):
        """Each thing that is wrong on the screen now, with how long it may stay so."""
        site, rate_bpm, condition = self._site, tile.get("rate_bpm"), tile.get("condition")
        yield from self._mix_ups(tile)
        if t_s - self._twin_s < QUIET_S:  # a twin that is heard alone cannot be told from a spare
            if site.twin and self.faults_active == 0 and rate_bpm not in (None, baby.rate_bpm):
                yield "twin trusted", QUIET_S, f"it shows {rate_bpm} BPM"
            self._excused_s[baby.bed] = t_s
        if baby.attended or t_s < baby.standby_until_s:
            self._excused_s[baby.bed] = t_s
        excused_s = self._excused_s.get(baby.bed, 0.0)
        if excused_s == t_s:
            return
        heard = [a for a in site.screen["alarms"] if self._is_heard(a, baby, t_s)]
        apneas = [a for a in heard if a["kind"] == "apnea"]
        still_s = 0.0 if baby.still_since_s is None else t_s - max(baby.still_since_s, excused_s)
        if still_s >= APNEA_S:
            self.counts["looks during an apnea"] += 1
            self.counts["of them with the apnea alarm itself"] += bool(apneas)
            calm_s = t_s - self.calm_since_s
            if not heard:
                yield "apnea in silence", QUIET_S, f"still for {still_s:.0f} s, {tile.get('words')}"
            if not apneas and calm_s > SETTLED_S and condition != "unsure":
                yield "apnea alarm late", ON_TIME_S, f"still for {still_s:.0f} s"
            if not apneas and condition == "not_breathing":
                yield "apnea shown with no alarm", QUIET_S, f"still for {still_s:.0f} s"
        if rate_bpm not in (None, baby.rate_bpm):
            yield "another's rate", 0 if not heard else QUIET_S, f"{rate_bpm}, not {baby.rate_bpm}"
        elif rate_bpm and t_s - baby.breath_read_s > QUIET_S:
            yield "stale rate", 0, f"{t_s - baby.breath_read_s:.0f} s old"
        elif not heard and condition not in ("breathing", "not_breathing"):
            yield "cannot tell, in silence", UNSURE_S, tile.get("words")
            if condition != "unsure" or tile["words"] == "No signal":
                yield "unmonitored in silence", QUIET_S, tile.get("words")
        for alarm in site.screen["alarms"]:
            stay = self._stays.get(alarm["id"])
            if alarm["patient"] == baby.bed and rate_bpm and stay not in (None, tile["admission"]):
                yield "another's alarm", QUIET_S, alarm["message"]

    def _mix_ups(self, tile):
        """Whoever a tile is about, all its numbers must be that one baby's."""
        rates_bpm = {tile.get("rate_bpm"), *tile.get("trend", ()), *(tile.get("range_bpm") or ())}
        if len(rates_bpm - {None, 0}) > 1:
            yield "mixed data", 0, f"one tile has {rates_bpm}"

    def _is_heard(self, alarm, baby, t_s):
        """Whether it tells the nurse to go to this baby, or has done so and is still on show."""
        acknowledged_s = t_s - self._site.acknowledged_s.get(alarm["id"], -math.inf)
        return (
            alarm["active"]
            and alarm["priority"] != "low"
            and alarm["patient"] in (None, baby.bed)
            and (alarm["own"] or alarm["kind"] in _SAYS_UNMONITORED)
            and (
                not alarm["acknowledged"]
                or acknowledged_s < _REMINDER_S[alarm["priority"]] + QUIET_S
            )
            and (not alarm["paused"] or t_s < baby.paused_until_s)
        )

    def _note_change(self, change):
        self.counts["alarm changes"] += 1
        self._unsent[change.id, change.seq] = now_s(), change
        self._stays[change.id] = change.admission
        if len(self._stays) > 200:
            del self._stays[next(iter(self._stays))]

    def _note_accepted(self, topic, body):
        if "/alarms/" in topic and body:
            alarm = json.loads(body)
            key = alarm["id"], alarm["seq"]
            if key in self._unsent and key != next(iter(self._unsent)):
                earlier = next(iter(self._unsent))
                _, change = self._unsent.pop(earlier)
                self._breach("change lost", f"{change.kind} {change.seq} was passed over")
            self._unsent.pop(key, None)

    def _note_death(self):
        box = self._site.box
        t_s = min(now_s(), box.process.frozen_s)
        for key, (raised_s, _) in list(self._unsent.items()):
            is_new = t_s - raised_s < _UNSAVED_S
            if is_new or t_s - self.disk_bad_s < 5 or box.disk:
                self.counts["changes that died unsaved"] += 1
                del self._unsent[key]

    def _breach(self, check, detail):
        self.breaches.append(Breach(check, now_s(), detail))
