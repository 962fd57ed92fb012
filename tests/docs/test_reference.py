"""The reference pages agree with the code."""

import inspect
import re
import tomllib
from importlib.resources import files

import pytest
from pydantic import TypeAdapter

import egn_core
from egn_core import qc
from egn_core.config import settings
from egn_core.config.loading import _keys
from egn_core.config.model_settings import ModelSettings
from egn_core.config.source_settings import SourceSettings
from egn_core.config.table_formats import TableFormat
from flows.parser import FORMATS, METHODS, build_parser
from tests.support.environment import ROOT
from tests.support.manual import commands_page, leaf_commands, text

SECTIONS = {
    "Top level": settings.Config,
    "`[model]`": ModelSettings,
    "`[inflow]`": settings.InflowSettings,
    "`[sites.NAME]`": settings.SiteSettings,
    "`[sources.NAME]`": SourceSettings,
    "`[[exclude]]` and `[[accept]]`": settings.Selection,
    "`[basin_format]`": settings.BasinFormat,
    "Table formats": TableFormat,
    "`[report]`": settings.ReportSettings,
    "`[[exports]]`": settings.ExportSettings,
    "`[[thresholds]]`": settings.Threshold,
    "`[operations]`": settings.Operations,
    "`[retention]`": settings.Retention,
}
# The keys at the top level that are headings, and have a section of their own.
HEADINGS = {path[0] for path in _keys(settings.Config) if len(path) > 1}


def section(name, heading):
    return text(name).partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def rows(page):
    """For each name in a table's first column, the second column."""
    found = re.findall(r"(?m)^\| (`[^|]*)\| ([^|]*) \|", page)
    return {name: cell for names, cell in found for name in re.findall(r"`([^`]+)`", names)}


def test_the_page_of_commands_is_up_to_date():
    assert text("commands.md") == commands_page(), "Run: python -m tests.support.manual"


def test_every_option_has_a_sentence_of_help():
    helps = [one.help for sub in leaf_commands(build_parser()) for one in sub._actions[1:]]
    assert len(helps) > 60
    assert [said for said in helps if not re.fullmatch(r"[A-Z].*\.", said or "")] == []


@pytest.mark.parametrize("heading", SECTIONS)
def test_every_key_is_listed_with_its_default(heading):
    fields, listed = SECTIONS[heading].model_fields, rows(section("configuration.md", heading))
    assert listed.keys() == fields.keys() - (HEADINGS if heading == "Top level" else set())
    for key, cell in listed.items():
        field = fields[key]
        if field.is_required():
            assert cell == "required"
        elif field.default in (None, [], {}):
            assert not cell.startswith("`"), key
        else:
            written = tomllib.loads(f"value = {cell.strip('`')}")["value"]
            assert TypeAdapter(field.annotation).validate_python(written) == field.default, key


def test_no_table_of_the_configuration_lacks_its_section():
    keys = {key for kind in SECTIONS.values() for key in kind.model_fields}
    assert {path[-1] for path in _keys(settings.Config)} - keys == set()


def test_every_commented_setting_of_a_new_project_is_valid():
    template = (files("egn_core.config") / "egn.toml").read_text("utf-8")
    switched_on = re.sub(r"(?m)^# (\[[\w.\[\]]+\]$|\w+ = )", r"\1", template)
    config = settings.Config.model_validate(tomllib.loads(switched_on))
    assert set(config.sources) == {"cmc", "ncep", "ecmwf", "aifs", "regional", "met"}
    assert config.model == ModelSettings(scenarios=100, split={"cmc": "test"})
    assert (config.operations, config.retention) == (settings.Operations(), settings.Retention())


def test_every_flag_is_in_the_runbook_and_in_a_test():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("egn_core/**/*.py"))
    raised = {
        *qc.CODES,
        "not_converged",
        "no_regional_prior",
        *re.findall(r'\bFlag\(\s*"(\w+)"', source),
    }
    assert raised == rows(section("runbook.md", "Flags")).keys()
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/*/test_*.py"))
    assert {code for code in raised if code not in tests} == set()


def test_every_format_and_method_is_described():
    assert rows(text("exports.md").partition("\n## ")[0]).keys() == set(FORMATS)
    assert rows(text("method.md").partition("\n## ")[0]).keys() == set(METHODS)


def test_the_python_api_gives_each_public_name_with_its_arguments():
    def as_written(name):
        if inspect.isclass(public := getattr(egn_core, name)):
            return name
        arguments = inspect.signature(public).parameters.values()
        return name + str(
            inspect.Signature([one.replace(annotation=one.empty) for one in arguments])
        )

    headings = re.findall(r"(?m)^### `(.*)`", text("python-api.md"))
    assert sorted(headings) == sorted(map(as_written, egn_core.__all__))
