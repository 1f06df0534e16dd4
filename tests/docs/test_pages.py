"""The manual's links lead somewhere, and what it names is what the product has."""

import functools
import json
import re
import subprocess
import tomllib

import pytest
from jsonschema import Draft7Validator

from bellyband_daemon.cli import COMMANDS, _parser
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import AlarmKind
from bellyband_daemon.mqtt.payloads import REQUESTS
from tests.support.contract import DOCUMENT
from tests.support.manual import PAGES, PROJECT, blocks, prose

AUTHORS_PAGE = "docs/dashboard-author.md"


def links(page):
    """Each (file, anchor) within the project."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        path = (PROJECT / page).parent / name if name else PROJECT / page
        yield path.resolve().relative_to(PROJECT.resolve()).as_posix(), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@functools.cache
def flags_of(command):
    (commands,) = (action for action in _parser(command)._actions if action.choices)
    return set(commands.choices[command]._option_string_actions)


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_lead_somewhere(page):
    for name, anchor in links(page):
        assert (PROJECT / name).exists(), name
        assert not anchor or anchor in anchors(name), f"{name}#{anchor}"


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {name for name, _ in links("README.md")} == {"README.md"}


def test_pages_that_the_shipped_files_name_exist():
    patterns = ("bellyband_daemon/**/*.py", "benchmarks/*.py", "config/mosquitto/*", "systemd/*")
    for path in (path for pattern in patterns for path in PROJECT.glob(pattern)):
        assert set(re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))) <= set(PAGES), path


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_their_flags_exist(page):
    shell = [*blocks(page, "sh"), *blocks(page, "console")]
    calls = "\n".join([*shell, *re.findall(r"`([^`]+)`", prose(page))])
    called = r"(?:^|\$ |-- |bin/)bellyband ([a-z][\w-]*)([^\n|#]*)"
    for command, rest in re.findall(called, calls, re.MULTILINE):
        assert command in COMMANDS
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= flags_of(command), command
    subprocess.run(["bash", "-n"], input="".join(blocks(page, "sh")), text=True, check=True)


def test_config_examples_are_valid():
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    assert examples
    for text in examples:
        Config.model_validate({"box": {"id": "nicu-1"}} | tomllib.loads(text))


def test_sample_messages_follow_the_contract():
    components = DOCUMENT["components"]
    samples = map(json.loads, blocks(AUTHORS_PAGE, "json"))
    for name, sample in zip(("RatePayload", "AlarmPayload"), samples, strict=True):
        schema = components["schemas"][name]
        assert sample.keys() <= schema["properties"].keys()
        Draft7Validator(schema | {"required": [], "components": components}).validate(sample)


@pytest.mark.parametrize(
    ("names", "pages"),
    [
        (COMMANDS, ["README.md"]),
        (REQUESTS, [AUTHORS_PAGE]),
        (AlarmKind, ["docs/installer/alarms.md", "docs/installer/sounder.md"]),
        (
            [f"{path.parent.name}/" for path in PROJECT.glob("bellyband_daemon/*/__init__.py")],
            ["docs/contributor/architecture.md"],
        ),
    ],
    ids=["commands", "requests", "alarms", "packages"],
)
def test_nothing_is_left_out(names, pages):
    text = "".join(prose(page) for page in pages)
    assert [name for name in names if f"`{name}`" not in text] == []
