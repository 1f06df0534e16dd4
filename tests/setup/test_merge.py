from hypothesis import given
from hypothesis import strategies as st

from bellyband_daemon.setup.merge import merge, mosquitto_syntax, unit_syntax

UNIT = "[Service]\n# Why five\nWatchdogSec=5\nNice=-5\nPrivateTmp=yes\n\n[Install]\nWantedBy=a\n"
NEW_UNIT = (
    "[Service]\n# Why six\nWatchdogSec=6\nNice=-5\nStateDirectory=b\n\n[Install]\nWantedBy=a\n"
)
ACL = "pattern read a/%u\n\nuser viewer\ntopic read a/#\n\nuser nurse\ntopic write a/b\n"
NEW_ACL = (
    "pattern read a/%u\npattern read b/%u\n\nuser viewer\ntopic read a/#\ntopic read b/#\n\n"
    "user nurse\ntopic write a/b\n\n# Sounds\nuser sounder\ntopic read a/#\n"
)


def test_the_release_and_the_site_each_get_their_changes():
    edited = UNIT.replace("Nice=-5", "# Ours\nNice=-10\nCPUAffinity=1")
    assert merge(UNIT, edited, NEW_UNIT, unit_syntax) == (
        NEW_UNIT.replace("Nice=-5", "# Ours\nNice=-10\nCPUAffinity=1"),
        [],
    )


def test_where_both_changed_a_setting_the_site_wins_and_is_told():
    merged = merge(UNIT, UNIT.replace("Sec=5", "Sec=9"), NEW_UNIT, unit_syntax)
    assert "WatchdogSec=9\n" in merged.text
    assert "WatchdogSec=6" not in merged.text
    assert merged.passed_over == ["WatchdogSec=6"]


def test_a_remark_of_the_site_outlives_the_setting_below_it():
    edited = UNIT.replace("PrivateTmp", "# Asked for by IT\nPrivateTmp")
    merged = merge(UNIT, edited, NEW_UNIT, unit_syntax).text
    assert "# Asked for by IT\n" in merged
    assert "PrivateTmp" not in merged


def test_a_setting_of_several_lines_is_not_split():
    own = "ExecStartPre=/bin/echo \\\n  PrivateTmp=yes\n"
    merged = merge(UNIT, UNIT.replace("Nice", own + "Nice"), NEW_UNIT, unit_syntax)
    assert merged == (NEW_UNIT.replace("Nice", own + "Nice"), [])


def test_a_file_saved_on_windows_has_no_false_conflicts():
    edited = "\ufeff" + UNIT.replace("\n", " \r\n").removesuffix(" \r\n")
    merged = merge(UNIT, edited, NEW_UNIT, unit_syntax)
    assert merged.passed_over == []
    assert merged.text.removeprefix("\ufeff").split() == NEW_UNIT.split()


def test_accounts_added_by_both_keep_their_own_rules():
    own = "\nuser night\ntopic write a/b\n"
    merged = merge(ACL, ACL + own, NEW_ACL, mosquitto_syntax)
    assert merged == (NEW_ACL.replace("\n# Sounds", own + "\n# Sounds"), [])


def test_rights_that_the_site_took_away_do_not_come_back():
    edited = "pattern read a/%u\n\nuser nurse\n#topic write a/b\n"
    lines = merge(ACL, edited, NEW_ACL, mosquitto_syntax).text.splitlines()
    assert not {"user viewer", "topic read b/#", "topic write a/b"} & set(lines)
    assert "#topic write a/b" in lines


@given(st.lists(st.sampled_from([*NEW_ACL.splitlines(), "user x", "topic read x", "# x"])))
def test_no_line_of_the_site_is_lost_and_merging_again_changes_nothing(lines):
    edited = "".join(f"{line}\n" for line in lines)
    once = merge(ACL, edited, NEW_ACL, mosquitto_syntax).text
    remaining = iter(once.splitlines())
    assert all(line in remaining for line in lines)
    assert merge(ACL, once, NEW_ACL, mosquitto_syntax).text == once
