"""Writes the formula that computes the derived inputs as C++."""

from dataclasses import dataclass

from doubleae_trigger.base import Ints
from doubleae_trigger.events import BitSlice, Choice, Constant, EventWord, Lookup, Sources, Sum
from doubleae_trigger.model import Port


@dataclass(frozen=True)
class FormulaSource:
    """Holds what the template needs: each step's expression, and the entries of each table by the step's index."""

    expressions: list[str]
    tables: dict[int, Ints]


def formula_source(sources: Sources, event: Port) -> FormulaSource:
    """Translate the steps into C++ expressions, in which step number N is the variable stepN."""
    expressions = []
    tables = {}
    for index, step in enumerate(sources.formula.steps):
        match step:
            case EventWord(position, bits):
                field = event[sources.form.input_names[position]]
                expressions.append(f"ap_uint<{bits}>(event.range({field.high}, {field.low})).to_int()")
            case Constant(value):
                expressions.append(str(value))
            case BitSlice(operand, low, width, inverted):
                kept = f"(step{operand} >> {low}) & {2**width - 1}"
                expressions.append(f"({kept}) ^ {inverted}" if inverted else kept)
            case Sum(first, second, sign, offset):
                expressions.append(f"step{first} {'+' if sign > 0 else '-'} step{second} + {offset}")
            case Choice(left, right, if_greater, otherwise):
                expressions.append(f"step{left} > step{right} ? step{if_greater} : step{otherwise}")
            case Lookup(row, column):
                tables[index] = step.flat
                expressions.append(f"lookup{index}(step{row} * {step.n_columns} + step{column})")
    return FormulaSource(expressions, tables)
