"""Reading one kernel's PTX into a list of instructions."""

import re
from typing import NamedTuple

_LABEL_OR_STATEMENT = re.compile(
    r"^(\$\w+):|^\s*\{?\s*(?:@(!?%?\w+) )?([a-z][\w.]*)\s*(.*?);", re.M
)
_OPERAND = re.compile(r"\{[^}]*\}|[^,\s][^,]*")


class Instruction(NamedTuple):
    """For example, `@%p1 add.s32 %r1, %r2, 4` has the name "add" and the one modifier "s32"."""

    guard: str
    name: str
    modifiers: list
    operands: list

    @property
    def types(self):
        """The modifiers that are types. The result's comes first."""
        return [x for x in self.modifiers if re.fullmatch(r"[busf]\d+|pred", x)]


class Program(NamedTuple):
    instructions: list
    labels: dict  # the number of the instruction that follows each


def parse(ptx):
    """Return the program of a module that has one kernel."""
    body = ptx[ptx.index("\n{", ptx.index(".entry")) :]
    program = Program([], {})
    for label, guard, opcode, operands in _LABEL_OR_STATEMENT.findall(body):
        if label:
            program.labels[label] = len(program.instructions)
            continue
        name, *modifiers = opcode.split(".")
        program.instructions.append(Instruction(guard, name, modifiers, _OPERAND.findall(operands)))
    return program
