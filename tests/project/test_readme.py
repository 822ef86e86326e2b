"""The README's commands run as written. test_manual.py runs its Python, and checks its links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import thinfem as tf

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
COMMANDS = [line for language, code in BLOCKS if language == "sh" for line in code.splitlines()]


def shell(command, folder):
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_make_knows_the_targets_of_the_readme():
    targets = [command for command in COMMANDS if command.startswith("make ")]
    assert targets == ["make demo", "make test"]
    # `make test` is what runs this test, so only ask make what it would do.
    for command in targets:
        shell(f"{command} --dry-run", ROOT)


def test_the_example_runs_on_two_ranks_and_says_everything_once(tmp_path):
    (script,) = (code for language, code in BLOCKS if language == "python")
    (printed,) = (code for language, code in BLOCKS if language == "text")
    (tmp_path / "die.py").write_text(script)
    assert shell(COMMANDS[-1], tmp_path) == printed
    for name in ("report.html", "fields.pvd"):
        assert (tmp_path / "out" / "die" / name).stat().st_size > 100


def test_the_demo_ends_by_naming_the_report_of_each_case(tmp_path):
    make = f"make -f {ROOT}/Makefile --assume-old=setup demo BIN={BIN}"
    assert "magnet chip_package power_module;" in shell(f"{make} --dry-run", tmp_path)
    # The power module's run has a test of its own.
    printed = shell(f"{make} DEMO='magnet chip_package'", tmp_path)
    assert "6.16" in printed and "35.5" in printed
    _, reports = printed.split("Open these in a browser:")
    reports = [tmp_path / word for word in reports.split() if word.endswith("report.html")]
    assert sorted(reports) == sorted(tmp_path.glob("out/*/report.html")) and len(reports) >= 2
    for report in reports:
        assert tf.load(report.parent).energy.error < 1e-6
