"""Writes docs/commands.md from the commands' own help: ``make reference``."""

import inspect
import textwrap
from pathlib import Path

import typer

from odkit.cli.main import build_app

PAGE = Path(__file__).with_name("commands.md")
HEADING = "# Commands\n\n`make reference` writes this page from the text that `odkit COMMAND --help` prints."
EXAMPLES = "\b\nExamples:\n"  # the backspace keeps the help from wrapping the lines that follow


def usage_of(parameter) -> str:
    """An argument or an option as it is typed."""
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`"
    if parameter.is_flag:
        return ", ".join(f"`{name}`" for name in parameter.opts + parameter.secondary_opts)
    values = (parameter.metavar or "").split("|")
    if len(values) > 1:
        return f"`{parameter.opts[0]}` " + ", ".join(f"`{value}`" for value in values)
    return "`" + f"{parameter.opts[0]} {values[0]}".strip() + "`"


def default_of(parameter) -> str:
    """What holds when an argument or an option is left out, unless its own help says so."""
    if parameter.required:
        return "required"
    if parameter.default is None or parameter.default is False:
        return ""
    if parameter.default is True:
        return f"`{parameter.opts[0]}`"
    return f"`{parameter.default:g}`" if isinstance(parameter.default, float) else f"`{parameter.default}`"


def options_table(command) -> str:
    rows = [f"| {usage_of(each)} | {default_of(each)} | {each.help} |" for each in command.params]
    return "\n".join(["| argument or option | default | meaning |", "|---|---|---|", *rows])


def section(name: str, command) -> str:
    """One command's description, examples and options. The tests run the examples that need no file of the reader's."""
    description, _, examples = inspect.cleandoc(command.help).partition(EXAMPLES)
    language = "console" if ".fits" in examples else "sh"
    block = f"```{language}\n{textwrap.dedent(examples)}\n```"
    return "\n\n".join([f"## {name}", description.strip(), block, options_table(command)])


def page() -> str:
    program = typer.main.get_command(build_app())
    _, *exit_statuses = inspect.cleandoc(program.help).split("\n\n")
    overview = ["| command | what it does |", "|---|---|"]
    for name, command in program.commands.items():
        first_line = inspect.cleandoc(command.help).splitlines()[0]
        overview.append(f"| [`{name}`](#{name}) | {first_line} |")
    sections = [section(name, command) for name, command in program.commands.items()]
    return "\n\n".join([HEADING, "\n".join(overview), *exit_statuses, options_table(program), *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
