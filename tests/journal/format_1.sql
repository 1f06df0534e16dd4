-- A journal of format 1. Every later release must open it, so never edit this file.
PRAGMA application_id = 1111640652;
PRAGMA user_version = 1;
CREATE TABLE entries (seq INTEGER PRIMARY KEY, time TEXT NOT NULL, type TEXT NOT NULL, slot TEXT, body TEXT NOT NULL);
CREATE TABLE outbox (delivered_seq INTEGER NOT NULL);
INSERT INTO outbox VALUES (2);
INSERT INTO entries VALUES
(1, '2026-03-01T02:00:20.000000Z', 'alarm', 'patient/bed-1/apnea',
 '{"t_s":20.0,"scope":"patient","subject":"bed-1","id":"box-1","seq":1,"kind":"apnea","priority":"high","active":true,"latched":false,"acknowledged":false,"message":"Apnea: no breath for 20 s","acknowledged_by":null,"paused":false}'),
(2, '2026-03-01T02:00:25.000000Z', 'discharge', 'patient/bed-3/discharge',
 '{"t_s":25.0,"seq":2,"scope":"patient","subject":"bed-3"}'),
(3, '2026-03-01T02:00:31.000000Z', 'alarm', 'patient/bed-1/apnea',
 '{"t_s":31.0,"scope":"patient","subject":"bed-1","id":"box-1","seq":3,"kind":"apnea","priority":"high","active":false,"latched":true,"acknowledged":false,"message":"Apnea: no breath for 20 s; breathing again","acknowledged_by":null,"paused":false}'),
(4, '2026-03-02T08:00:00.000000Z', 'mode', 'patient/bed-2/mode',
 '{"t_s":108000.0,"seq":4,"scope":"patient","subject":"bed-2","mode":"standby","for_s":3600.0,"message":"Standby for 3600 s by station-a"}'),
(5, '2026-03-02T08:00:00.000000Z', 'command', NULL,
 '{"t_s":108000.0,"seq":5,"transaction":"t-1","action":"standby","by":"station-a","scope":"patient","subject":"bed-2","ok":true,"message":"done"}');
