-- A journal of format 2. Every later release must open it, so never edit this file.
PRAGMA application_id = 1111640652;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE entries (
    seq INTEGER PRIMARY KEY,
    time TEXT NOT NULL,  -- RFC 3339, UTC
    type TEXT NOT NULL,  -- alarm, mode, discharge, command, bed or run
    slot TEXT,           -- the last entry of each slot is the present state
    body TEXT NOT NULL   -- JSON
);
INSERT INTO "entries" VALUES(1900000000000,'2030-03-17T17:46:40.000000Z','run',NULL,'{"t_s":0.0,"seq":1900000000000,"scope":"box","subject":"","action":"start","by":"tester","ok":true,"message":"Started version 0.1.0"}');
INSERT INTO "entries" VALUES(1900000000001,'2030-03-17T17:46:40.000000Z','bed','patient/bed-1/bed','{"t_s":0.0,"seq":1900000000001,"scope":"patient","subject":"bed-1","action":"config","by":"config","message":"Admitted with band aa01, profile neonate, apnea_seconds 20","rank":2,"admission":"1900000000001-1","admitted_s":0.0,"patient":{"id":"bed-1","band":"aa01","reference":null,"label":null,"profile":"neonate","apnea_seconds":20.0,"rate_low_bpm":null,"rate_high_bpm":null},"configured":{"id":"bed-1","band":"aa01","reference":null,"label":null,"profile":"neonate","apnea_seconds":20.0,"rate_low_bpm":null,"rate_high_bpm":null},"from_ward":false}');
INSERT INTO "entries" VALUES(1900000000002,'2030-03-17T17:46:40.000000Z','bed','patient/bed-2/bed','{"t_s":0.0,"seq":1900000000002,"scope":"patient","subject":"bed-2","action":"admit","by":"Ann","message":"Admitted with band cc02, label Twin A, profile neonate, apnea_seconds 20","rank":3,"admission":"1900000000002-1","admitted_s":0.0,"patient":{"id":"bed-2","band":"cc02","reference":null,"label":"Twin A","profile":"neonate","apnea_seconds":20.0,"rate_low_bpm":null,"rate_high_bpm":null},"configured":null,"from_ward":true}');
INSERT INTO "entries" VALUES(1900000000003,'2030-03-17T17:46:40.000000Z','command',NULL,'{"t_s":0.0,"seq":1900000000003,"transaction":"93d1fd3a55fb4c42bfa6aaacde129864","action":"admit","by":"Ann","scope":"patient","subject":"bed-2","ok":true,"message":"done"}');
INSERT INTO "entries" VALUES(1900000000004,'2030-03-17T17:46:40.000000Z','mode','patient/bed-2/mode','{"t_s":0.0,"seq":1900000000004,"scope":"patient","subject":"bed-2","mode":"standby","for_s":3600.0,"message":"Standby for 3600 s by Ann (Bath)","length_s":3600.0,"purpose":"Bath"}');
INSERT INTO "entries" VALUES(1900000000005,'2030-03-17T17:46:40.000000Z','command',NULL,'{"t_s":0.0,"seq":1900000000005,"transaction":"4694d42ebbc94c4f86e3eed18ba3a746","action":"standby","by":"Ann","scope":"patient","subject":"bed-2","ok":true,"message":"done"}');
INSERT INTO "entries" VALUES(1900000000006,'2030-03-17T17:47:05.000000Z','alarm','patient/bed-1/apnea','{"t_s":25.0,"scope":"patient","subject":"bed-1","id":"box-1900000000006","seq":1900000000006,"kind":"apnea","priority":"high","active":true,"latched":false,"acknowledged":false,"message":"Apnea: no breath for 20 s","acknowledged_by":null,"paused":false,"admission":"1900000000001-1","began_s":5.0,"duration_s":20.0}');
INSERT INTO "entries" VALUES(1900000000007,'2030-03-17T17:47:10.000000Z','run',NULL,'{"t_s":30.0,"seq":1900000000007,"scope":"box","subject":"","action":"stop","by":"tester","ok":true,"message":"Stopped"}');
CREATE TABLE outbox (delivered_seq INTEGER NOT NULL);
INSERT INTO "outbox" VALUES(1900000000006);
COMMIT;
