"""Running the program of a DATA step, on columns.

No observation depends on another, so each instruction is carried out at once for all the rows that
have reached it. The earliest instruction with rows waiting goes first. Rows that an IF parted thus
meet again, and without a backward jump no instruction is carried out twice.
"""

from dataclasses import replace

import numpy as np

from clmfort._arrays import Array
from clmfort._verdicts import warn
from clmfort.errors import ParseError
from clmfort.proc.arithmetic import COMPARISONS, Mask, calculate, compare, is_true
from clmfort.proc.datasets import DataSet, Indices
from clmfort.proc.expressions import Call, Chain, Constant, Expression, Variable
from clmfort.proc.program import DELETE, RETURN, Assignment, Instruction, Jump
from clmfort.proc.scanner import Token
from clmfort.proc.workspace import Workspace

MAX_TURNS = 100_000  # backward jumps of one observation


def run_program(program: list[Instruction], data: DataSet) -> DataSet:
    """`data` with the variables that the program sets, and without the rows that it deletes."""
    if not program:
        return data
    workspace = Workspace(program, data)
    machine = _Machine(program, workspace)
    machine.run(np.arange(workspace.count), 0)
    for token, rows in sorted(machine.undefined.items(), key=lambda item: item[0].start):
        more = int(rows.sum()) - 1
        warn(
            f"line {token.line}: the result of {token.word} is undefined or too large, and so"
            f" missing, in observation {rows.argmax() + 1}" + f" and {more:,} more" * (more > 0),
            UserWarning,
        )
    inherited = data.inherited | workspace.inherited()
    result = replace(data, added=data.added | workspace.assigned(), inherited=inherited)
    return result if machine.kept.all() else result.select(np.flatnonzero(machine.kept))


class _LoopWatch:
    """Stops one observation that jumps back too often, or comes back to an earlier state.

    The state is noted at every turn that is a power of two, as in Brent's search for a cycle.
    """

    def __init__(self, program: list[Instruction], workspace: Workspace, row: int) -> None:
        self._program, self._workspace, self._row = program, workspace, row
        self._noted: tuple[int, bytes] | None = None
        self._outermost = 0  # of the jumps since then: the loops inside it do end

    def check(self, at: int, turns: int) -> None:
        state = at, self._workspace.state(self._row)
        self._outermost = max(self._outermost, at)
        if state == self._noted:
            raise self._error("never ends", "comes back to it with the same values")
        if turns > MAX_TURNS:
            raise self._error("seems never to end", f"has jumped back {MAX_TURNS:,} times")
        if turns.bit_count() == 1:
            self._noted, self._outermost = state, 0

    def _error(self, verdict: str, reason: str) -> ParseError:
        jump = self._program[self._outermost]
        assert isinstance(jump, Jump)
        return jump.keyword.error(f"this GO TO {verdict}: observation {self._row + 1} {reason}")


class _Machine:
    def __init__(self, program: list[Instruction], workspace: Workspace) -> None:
        self._program, self._workspace = program, workspace
        self.kept = np.ones(workspace.count, bool)
        self.undefined: dict[Token, Mask] = {}

    def run(self, rows: Indices, start: int) -> None:
        """Take `rows` from the instruction `start` to their end."""
        watch = _LoopWatch(self._program, self._workspace, rows[0]) if len(rows) == 1 else None
        waiting = {start: [rows]}
        turns = 0
        while waiting:
            at = min(waiting)
            parts = waiting.pop(at)
            for target, rows in self._step(at, np.concatenate(parts) if parts[1:] else parts[0]):
                if target == DELETE:
                    self.kept[rows] = False
                if target in (RETURN, DELETE, len(self._program)) or not len(rows):
                    continue
                if target <= at:
                    turns += 1
                    if watch:
                        watch.check(at, turns)
                    elif turns.bit_count() == 1:
                        # One row goes ahead, to find an endless loop without a million in tow.
                        self.run(rows[[first := rows.argmin()]], target)
                        rows = np.delete(rows, first)
                waiting.setdefault(target, []).append(rows)

    def _step(self, at: int, rows: Indices) -> list[tuple[int, Indices]]:
        """Carry out one instruction, and say where the rows go next."""
        instruction = self._program[at]
        if isinstance(instruction, Assignment):
            values = self._evaluate(instruction.value, rows)
            self._workspace.column(instruction.variable)[rows] = values
            return [(at + 1, rows)]
        if instruction.unless is None:
            return [(instruction.target, rows)]
        stay = is_true(self._evaluate(instruction.unless, rows))
        return [(at + 1, rows[stay]), (instruction.target, rows[~stay])]

    def _evaluate(self, expression: Expression, rows: Indices) -> Array:
        match expression:
            case Constant():
                return np.full(len(rows), self._workspace.number(expression), float)
            case Variable(token):
                return self._workspace.column(token)[rows]
            case Call(_, "NOT", [operand]):
                return (~is_true(self._evaluate(operand, rows))).astype(float)
            case Call(token, operation, operands):
                values = [self._evaluate(operand, rows) for operand in operands]
                return self._calculate(token, operation, rows, *values)
        if expression.operators[0].operation in ("AND", "OR"):
            return self._logical(expression, rows).astype(float)
        if expression.operators[0].operation in COMPARISONS:
            return self._comparison(expression, rows).astype(float)
        left = self._evaluate(expression.operands[0], rows)
        for operator, operand in zip(expression.operators, expression.operands[1:], strict=True):
            left = self._calculate(*operator, rows, left, self._evaluate(operand, rows))
        return left

    def _calculate(self, token: Token, operation: str, rows: Indices, *operands: Array) -> Array:
        values, undefined = calculate(operation, *operands)
        if undefined.any():
            if token not in self.undefined:
                self.undefined[token] = np.zeros(len(self.kept), bool)
            self.undefined[token][rows[undefined]] = True
        return values

    def _logical(self, chain: Chain, rows: Indices) -> Mask:
        """Skip the rows that are decided, so that `X > 0 AND LOG(X) < 1` warns of nothing."""
        undecided = chain.operators[0].operation == "AND"
        result = np.full(len(rows), undecided)
        for operand in chain.operands:
            rest = result == undecided
            result[rest] = is_true(self._evaluate(operand, rows[rest]))
        return result

    def _compared(self, operand: Expression, rows: Indices) -> Array:
        values = self._evaluate(operand, rows)
        if isinstance(operand, Variable):
            return self._workspace.as_typed(operand.token, values)
        return values

    def _comparison(self, chain: Chain, rows: Indices) -> Mask:
        """`A < B < C` means `A < B AND B < C`."""
        result = np.ones(len(rows), bool)
        left = self._compared(chain.operands[0], rows)
        for operator, operand in zip(chain.operators, chain.operands[1:], strict=True):
            right = self._compared(operand, rows)
            result &= compare(operator.operation, left, right)
            left = right
        return result
