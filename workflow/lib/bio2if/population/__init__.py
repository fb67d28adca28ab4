"""Many unconnected neurons at once: I_ion tables, their drive, and the threaded kernels."""
