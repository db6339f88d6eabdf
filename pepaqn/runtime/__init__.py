"""Kernels, executors, progress and the machine."""
