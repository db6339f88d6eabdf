"""The hash function of the kernels' tables."""

from pepaqn.runtime.jit import inner_kernel

_MIXER = 0x2545F4914F6CDD1D


@inner_kernel
def mixed(value: int) -> int:
    """A 64-bit integer with its bits scrambled."""
    value *= _MIXER
    value = (value ^ (value >> 32)) * _MIXER
    return value ^ (value >> 29)
