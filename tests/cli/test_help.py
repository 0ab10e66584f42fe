import typer

from crabbayes.cli import app
from crabbayes.cli.tasks import TASKS


def test_every_command_is_under_one_task_with_its_whole_summary(command):
    lines = [line for commands in TASKS.values() for line in commands.items()]
    printed = " ".join(command("--help")[1].split())
    shown = [name for name, summary in lines if f"{name} {summary}" in printed]
    assert sorted(shown) == sorted(typer.main.get_command(app).commands)
