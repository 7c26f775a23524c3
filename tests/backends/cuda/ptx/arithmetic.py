"""The PTX instructions that only compute. Their operands have a value for each thread."""

import numpy as np

_KINDS = {"b": "uint", "u": "uint", "s": "int", "f": "float"}
COMPARISONS = {
    "eq": np.equal,
    "ne": np.not_equal,
    "neu": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}


def dtype_of(name):
    return np.dtype(bool if name == "pred" else _KINDS[name[0]] + name[1:])


def from_bits(bits, name):
    """Read a register's 64 bits as a value of a PTX type."""
    dtype = dtype_of(name)
    return bits.astype(f"u{dtype.itemsize}").view(dtype)


def to_bits(values):
    """Return the 64 bits of some values. Signed ones keep their sign in a wider register."""
    if values.dtype.kind == "f":
        values = values.view(f"u{values.itemsize}")
    return values.astype(np.uint64)


def _divide(a, b):
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _multiply(modifiers, a, b):
    if "wide" not in modifiers and "hi" not in modifiers:
        return a * b
    if "wide" in modifiers:
        return a.astype(f"{a.dtype.kind}{2 * a.itemsize}") * b
    return (a.astype(object) * b.astype(object) >> 8 * a.itemsize).astype(a.dtype)


def _permute_bytes(low, high, picks):
    pool = low.astype(np.uint64) | high.astype(np.uint64) << 32
    return sum((pool >> 8 * (picks >> 4 * i & 7) & 0xFF) << 8 * i for i in range(4))


def _dot_of_two(modifiers, halves, quarters, total):
    quarters = quarters >> 16 if "hi" in modifiers else quarters
    return total + (halves & 0xFFFF) * (quarters & 0xFF) + (halves >> 16) * (quarters >> 8 & 0xFF)


def _insert_bits(field, word, start, length):
    mask = ((1 << length) - 1) << start
    return word & ~mask | field << start & mask


def _convert(modifiers, value, name):
    if "rmi" in modifiers:
        value = np.floor(value)
    return value.astype(dtype_of(name))


_PLAIN = {
    "mov": lambda a: a,
    "add": np.add,
    "sub": np.subtract,
    "neg": np.negative,
    "abs": np.abs,
    "div": _divide,
    "rem": np.fmod,
    "sqrt": np.sqrt,
    "rcp": np.reciprocal,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shl": np.left_shift,
    "shr": np.right_shift,
    "shf": lambda low, high, n: (high.astype(np.uint64) << 32 | low) >> (n & 31),
    "popc": np.bitwise_count,
    "prmt": _permute_bytes,
    "bfi": _insert_bits,
    "bfe": lambda word, start, length: word >> start & (1 << length) - 1,
    "selp": lambda a, b, choice: np.where(choice != 0, a, b),
}


def computed(instruction, operands):
    """Return an instruction's result, given the bits of the operands that it reads."""
    name, modifiers, types = instruction.name, instruction.modifiers, instruction.types
    values = [from_bits(bits, types[-1]) for bits in operands]
    if name == "setp":
        return COMPARISONS[modifiers[0]](*values)
    if name == "cvt":
        return _convert(modifiers, values[0], types[0])
    if name == "mul":
        return _multiply(modifiers, *values)
    if name == "mad":
        product = _multiply(modifiers, *values[:2])
        return product + operands[2].astype(product.dtype)
    if name == "dp2a":
        return _dot_of_two(modifiers, *values)
    return _PLAIN[name](*values)
