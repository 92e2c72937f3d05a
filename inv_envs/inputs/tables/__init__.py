"""Tables as people save them. What could be read in two ways is refused. pandas is imported on first use."""
