"""Learning by back-propagation through the simulator."""
