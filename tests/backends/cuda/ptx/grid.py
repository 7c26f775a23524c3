"""Running a program on all the threads of a grid at once."""

import collections
import ctypes
import re

import numpy as np
from numpy.lib.array_utils import byte_bounds

from tests.backends.cuda.ptx.arithmetic import computed, dtype_of, from_bits, to_bits

WARP = 32
_ATOMICS = {"add": np.add, "max": np.maximum, "min": np.minimum, "or": np.bitwise_or}


class Grid:
    """The threads of one launch.

    The threads that are furthest behind in the program always go next. That brings a warp's lanes
    together again after a branch, about as a card does.
    """

    def __init__(self, program, blocks, threads, arguments, shared_bytes):
        self.program = program
        self.arguments = arguments
        self.block_size = threads
        size = blocks * threads
        self.block, rank = np.divmod(np.arange(size, dtype=np.uint64), threads)
        self.registers = collections.defaultdict(lambda: np.zeros(size, np.uint64))
        self.registers["%tid.x"] = rank
        self.registers["%ctaid.x"] = self.block
        self.registers["%nctaid.x"] += blocks
        self.shared = np.full((blocks, shared_bytes), 0xA5, np.uint8)
        arrays = [x for x in (self.shared, *arguments) if isinstance(x, np.ndarray)]
        self.origin = min(byte_bounds(x)[0] for x in arrays) // 16 * 16
        length = max(byte_bounds(x)[1] for x in arrays) - self.origin + 16
        span = (ctypes.c_uint8 * (length // 16 * 16)).from_address(self.origin)
        self.memory = np.frombuffer(span, np.uint8)  # of which only the arrays are touched
        self.position = np.zeros(size, int)

    def run(self):
        """Return how many warps issued each instruction."""
        instructions = self.program.instructions
        issued = np.zeros(len(instructions), int)
        is_waiting = np.zeros(len(self.position), bool)
        while (here := self.position[~is_waiting].min()) < len(instructions):
            instruction = instructions[here]
            is_here = self.position == here
            if instruction.name in ("bar", "shfl", "vote"):
                is_complete = self._all_in_group(is_here, instruction)
                is_waiting = (is_waiting | is_here) & ~(is_here & is_complete)
                is_here &= is_complete
            if is_here.any():
                issued[here] += is_here.reshape(-1, WARP).any(axis=1).sum()
                self._step(instruction, np.flatnonzero(is_here))
        assert not is_waiting.any(), "some threads wait for ever"
        return issued

    def _all_in_group(self, is_here, instruction):
        whole_block = instruction.name == "bar" and "warp" not in instruction.modifiers
        size = self.block_size if whole_block else WARP
        return is_here.reshape(-1, size).all(axis=1).repeat(size)

    def _step(self, instruction, threads):
        self.position[threads] += 1
        if guard := instruction.guard:
            is_set = self.registers[guard.lstrip("!")][threads] != 0
            threads = threads[is_set != guard.startswith("!")]
        run = getattr(self, f"_{instruction.name}", self._compute)
        with np.errstate(all="ignore"):
            run(instruction, threads)

    def _read(self, operand, threads):
        if operand[0] == "[":
            base, _, offset = operand[1:-1].partition("+")
            return self._read(base, threads) + self._read(offset or "0", threads)
        if operand == "shared_memory":
            operand = "0"
        if operand[:2] in ("0d", "0f"):
            operand = "0x" + operand[2:]
        if re.match(r"-?\d", operand):
            return np.full(len(threads), int(operand.rstrip("U"), 0) % 2**64, np.uint64)
        return self.registers[operand][threads]

    def _write(self, operand, threads, values):
        self.registers[operand][threads] = to_bits(values)

    def _compute(self, instruction, threads):
        result, *operands = instruction.operands
        bits = [self._read(x, threads) for x in operands]
        self._write(result, threads, computed(instruction, bits))

    def _mov(self, instruction, threads):
        result, source = instruction.operands
        if source[0] == "{":
            low, high = (from_bits(self._read(x, threads), "u32") for x in _parts(source))
            self._write(result, threads, to_bits(high) << 32 | low)
        elif result[0] == "{":
            for i, part in enumerate(_parts(result)):
                self._write(part, threads, self._read(source, threads) >> 32 * i)
        else:
            self._compute(instruction, threads)

    def _bra(self, instruction, threads):
        self.position[threads] = self.program.labels[instruction.operands[0]]

    def _ret(self, _, threads):
        self.position[threads] = len(self.program.instructions)

    def _shared_base(self, threads):
        return self.shared.ctypes.data + self.block[threads] * self.shared.shape[1]

    def _cvta(self, instruction, threads):
        result, address = instruction.operands
        address = self._read(address, threads)
        if "shared" in instruction.modifiers:
            base = self._shared_base(threads)
            address = address - base if "to" in instruction.modifiers else address + base
        self._write(result, threads, address)

    def _locate(self, instruction, operand, threads):
        """Return the memory as an array of the instruction's type, and each thread's index."""
        address = self._read(operand, threads)
        if "shared" in instruction.modifiers:
            address = from_bits(address, "u32") + self._shared_base(threads)
        dtype = dtype_of(instruction.types[0])
        assert not (address % dtype.itemsize).any(), "an access is not aligned"
        return self.memory.view(dtype), (address - self.origin) // dtype.itemsize

    def _ld(self, instruction, threads):
        results, address = instruction.operands
        if "param" in instruction.modifiers:
            value = self.arguments[int(address[:-1].rpartition("_")[2])]
            value = value.ctypes.data if isinstance(value, np.ndarray) else value or 0
            self._write(results, threads, np.full(len(threads), value))
            return
        memory, index = self._locate(instruction, address, threads)
        for i, result in enumerate(_parts(results)):
            self._write(result, threads, memory[index + i])

    def _st(self, instruction, threads):
        address, sources = instruction.operands
        memory, index = self._locate(instruction, address, threads)
        for i, source in enumerate(_parts(sources)):
            memory[index + i] = from_bits(self._read(source, threads), instruction.types[0])

    def _atom(self, instruction, threads):
        result, address, operand = instruction.operands
        memory, index = self._locate(instruction, address, threads)
        values = from_bits(self._read(operand, threads), instruction.types[0])
        operation = _ATOMICS[instruction.modifiers[-2]]
        left = np.arange(len(threads))
        while len(left):  # threads that share an address take turns
            first = np.unique(index[left], return_index=True)[1]
            turn = left[first]
            old = memory[index[turn]]
            memory[index[turn]] = operation(old, values[turn])
            self._write(result, threads[turn], old)
            left = np.delete(left, first)

    def _shfl(self, instruction, threads):
        result, source, distance = instruction.operands[:3]
        partners = threads ^ self._read(distance, threads).astype(int) % WARP
        self._write(result.partition("|")[0], threads, self._read(source, partners))

    def _vote(self, instruction, threads):
        result, vote = instruction.operands[:2]
        votes = self._read(vote, threads).reshape(-1, WARP)
        ballots = (votes << np.arange(WARP, dtype=np.uint64)).sum(axis=1).repeat(WARP)
        self._write(result, threads, ballots != 0 if "any" in instruction.modifiers else ballots)

    def _bar(self, instruction, threads):
        if "red" in instruction.modifiers:
            result, _, vote = instruction.operands
            votes = self._read(vote, threads).reshape(-1, self.block_size)
            self._write(result, threads, votes.any(axis=1).repeat(self.block_size))


def _parts(operand):
    """Return the registers of a vector, or a single register as a list."""
    return operand.strip("{}").replace(",", " ").split()
