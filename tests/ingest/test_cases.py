"""Every case of the reference data: files in the layouts of public archives, with right values."""

import io
import tomllib

import pandas as pd

from flows.cli import main


def fault_of(folder, capsys):
    case = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    status, (out, err) = main(case["command"]), capsys.readouterr()
    if status:
        named = any(word.lower() in err.lower() for word in case["mention"])
        return None if named and case["expect"] != "values" else err
    if case["expect"] == "refusal":
        return "it was not refused"
    found, expected = (
        pd.read_csv(source, dtype=str, keep_default_na=False)
        for source in (io.StringIO(out), folder / "expected.csv")
    )
    found = found[found.set_aside == ""] if "set_aside" in found else found
    *keys, last = expected.columns
    both = expected.merge(found, on=keys, how="outer", suffixes=("", "_found"))
    right = (both[last].astype(float) - both[f"{last}_found"].astype(float)).abs() <= case[
        "tolerance"
    ]
    return None if right.all() and len(found) == len(expected) else both[~right].head().to_string()


def test_every_case_holds(real, capsys, monkeypatch):
    faults = {}
    for path in sorted(real.glob("*cases/*/case.toml")):
        monkeypatch.chdir(path.parent)
        faults[path.parent.name] = fault_of(path.parent, capsys)
    assert len(faults) >= 36
    assert "\n".join(f"{name}: {fault}" for name, fault in faults.items() if fault) == ""
