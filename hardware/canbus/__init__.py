"""CAN: the adapter, the port, and the frames of our own boards."""
