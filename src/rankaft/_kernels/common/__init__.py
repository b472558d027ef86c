"""Threads, sorting, scaling and vectors, which all the kernels share."""
