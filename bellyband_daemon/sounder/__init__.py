"""`bellyband sounder`: sound, nurse call and escalation, in a process that outlives the daemon.

`watch` says which alarms there are. `duties` turns them into a tone, a call and what is overdue;
`speaker`, `relay` and `escalation` carry those out; `announcer` tells the ward when they cannot.
"""
