"""Compiling and caching kernels, threads, interrupts and progress."""
