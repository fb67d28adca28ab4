"""Many unconnected neurons at once: their drive, and the threaded kernels that run them."""
