"""Runs the CUDA kernels on the CPU, unedited, behind a stand-in for CuPy.

``cuda.h`` gives g++ the CUDA names, ``runtime.cpp`` runs threads as fibers and watches every memory
access, ``kernels.py`` compiles and launches, and ``cupy.py`` is the stand-in.
"""
