"""Runs the code that NVRTC makes of the kernels, on the CPU, and counts its instructions.

The emulator compiles the kernels' source with g++. This package takes the real compiler's PTX
instead, so it shows what a warp would issue for given labels. It tells no times.
"""
